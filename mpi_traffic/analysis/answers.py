"""The answers in a result, as engineers quote them."""

import math

import xarray as xr

from mpi_traffic.measurements.units import factor

SHOWN = ("delay", "time_spent", "travel_time", "queue_length", "waiting", "turned_away")
# These grow over a run. The others come and go.
TOTALS = ("delay", "time_spent", "turned_away")


def in_vehicle_hours(data: xr.Dataset) -> xr.Dataset:
    """A copy of a solver's fields, with the time spent and lost converted if they have units."""
    if "delay" not in data or "units" not in data["time"].attrs:
        return data.copy()
    hours = factor(data["time"].attrs["units"], "h")
    return data.assign(
        {name: (data[name] * hours).assign_attrs(units="veh*h") for name in ("delay", "time_spent")}
    )


def of_whole_run(data: xr.Dataset) -> list[float]:
    """Each of `SHOWN`: its total, or its worst. NaN if the result lacks some of what that takes."""
    data, found = in_vehicle_hours(data), dict.fromkeys(SHOWN, math.nan)
    for name in filter(data.__contains__, SHOWN):
        found[name] = float(data[name][-1] if name in TOTALS else data[name].max(skipna=False))
    # The last trips are never over. The first are unknown only where the queue is too.
    if not math.isnan(found["queue_length"]) and data["travel_time"].notnull().any():
        found["travel_time"] = float(data["travel_time"].max())
    return list(found.values())
