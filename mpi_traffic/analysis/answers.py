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
    data = in_vehicle_hours(data)
    is_whole = "queue_length" in data and data["queue_length"].notnull().all()
    fields = (name if name in TOTALS else f"worst_{name}" * bool(is_whole) for name in SHOWN)
    return [float(data[field][-1]) if field in data else math.nan for field in fields]
