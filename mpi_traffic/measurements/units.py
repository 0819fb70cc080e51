"""From one unit to another. Pint is imported on first use."""

import functools
import re
from typing import Any

from mpi_traffic.errors import InputError

# Pint evaluates the text, so it gets only words, signs and one-digit powers.
WORD = r"(?:1|[^\W\d]{1,20}(?:(?:\^|\*\*)-?\d|⁻¹)?)"
UNIT = re.compile(rf"{WORD}(?:(?: ?[/*·] ?| ){WORD}){{0,4}}")
DEFINITIONS = (
    "vehicle = 1 = veh = vehs = car",
    "kmh = km/hour = kmph",
    "vph = vehicle/hour",
    "vpm = vehicle/mile",
    "vpkm = vehicle/km",
)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in DEFINITIONS:
        registry.define(definition)
    registry.parse_units("veh/km")  # If Pint cannot read this, no text of the user's is to blame.
    return registry


def _unit(text: str) -> Any:
    """Traffic has no use for mega-anything, so KM/H can only mean km/h."""
    words = " ".join(text.lower().split())
    registry = _registry()
    try:
        if UNIT.fullmatch(words):
            return registry.parse_units(words)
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
