"""The units of a case, and the scales that make it dimensionless."""

import functools
from dataclasses import replace
from typing import NamedTuple

from mpi_traffic.case import tables, values
from mpi_traffic.measurements.units import factor

BASE_UNITS = {"length": "m", "time": "s", "speed": "m/s", "density": "veh/m", "flow": "veh/s"}


class Scales(NamedTuple):
    """One of the solvers' units in the case's. Lengths are the case's, and mass counts vehicles.

    The solvers' unit of speed is the top speed. Their other units follow from that.
    """

    time: float = 1.0
    speed: float = 1.0
    density: float = 1.0
    flow: float = 1.0

    def of(self, quantity: str) -> float:
        return self._asdict().get(quantity, 1.0)


def read_units(
    units: tables.Units | None, top_speed: float | None
) -> tuple[tables.Units | None, Scales]:
    """The units with their defaults filled in, and the scales."""
    if units is None:
        top = top_speed or 1.0
        return None, Scales(time=1 / top, speed=top, flow=top)
    top = tables.given(top_speed, "model.top_speed", "a case with [units] needs")
    units = replace(
        units,
        speed=units.speed or f"{units.length}/{units.time}",
        density=units.density or f"veh/{units.length}",
        flow=units.flow or f"veh/{units.time}",
    )
    length, time, speed, density, flow = (
        values.read(f"units.{name}", getattr(units, name), functools.partial(factor, wanted=base))
        for name, base in BASE_UNITS.items()
    )
    seconds = length / (top * speed)
    return units, Scales(seconds / time, top, 1 / (length * density), 1 / (seconds * flow))
