"""The units of a case, and the scales that make it dimensionless. Pint is imported on first use."""

import functools
import re
from dataclasses import replace
from typing import Any, NamedTuple

from mpi_traffic.case import tables, values
from mpi_traffic.errors import InputError

# Pint evaluates the text, so it gets only words, signs and one-digit powers.
WORD = r"(?:1|[^\W\d]{1,20}(?:(?:\^|\*\*)-?\d|⁻¹)?)"
UNIT = re.compile(rf"{WORD}(?:(?: ?[/*·] ?| ){WORD}){{0,4}}")
BASE_UNITS = {"length": "m", "time": "s", "speed": "m/s", "density": "veh/m", "flow": "veh/s"}
DEFINITIONS = (
    "vehicle = 1 = veh = vehs = car",
    "kmh = km/hour = kmph",
    "vph = vehicle/hour",
    "vpm = vehicle/mile",
    "vpkm = vehicle/km",
)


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


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry


def _unit(text: str) -> Any:
    """Traffic has no use for mega-anything, so KM/H can only mean km/h."""
    words = " ".join(text.lower().split())
    try:
        if UNIT.fullmatch(words):
            return _registry().parse_units(words)
    except Exception:  # Pint's parser raises errors of many kinds.
        pass
    raise InputError("is not a known unit; write one such as m, mi, s, h, km/h, veh/km or veh/h")


@functools.cache
def factor(given: str, wanted: str) -> float:
    """What a number in the unit `given` is multiplied by to be in the unit `wanted`."""
    source, target = _unit(given), _unit(wanted)
    if source.dimensionality != target.dimensionality:
        raise InputError(f"is a unit of another kind; write one such as {wanted}")
    return float(_registry().convert(1.0, source, target))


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
