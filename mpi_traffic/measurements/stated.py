"""The units that a table's header states, and the factors that take them to a case's."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpi_traffic.errors import InputError
from mpi_traffic.measurements.header import Header, line_to_add
from mpi_traffic.measurements.request import Request
from mpi_traffic.measurements.units import factor

KINDS = {"x": "length", "time": "time", "density": "density", "speed": "speed", "flow": "flow"}
SPELLINGS = {
    "veh": ("vehicle", "vehicles", "vehs", "cars", "pcu", "pce", "pc"),
    "m": ("metre", "metres", "meter", "meters"),
    "km": ("kilometre", "kilometres", "kilometer", "kilometers"),
    "mi": ("mile", "miles"),
    "ft": ("foot", "feet"),
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "km/h": ("kmh", "kph", "kmph"),
    "m/s": ("mps",),
    "ft/s": ("fps",),
    "veh/h": ("vph",),
    "veh/h/lane": ("vphpl",),
    "veh/mi/lane": ("vpmpl",),
    "lane": ("ln", "lanes"),
    "/": ("per",),
}
SPELLED_OUT = {word: short for short, words in SPELLINGS.items() for word in words}
NO_UNIT = ("", "-", "1")
IN_MILES = ("milepost", "postmile")
USUAL = {"x": "km", "time": "s", "density": "veh/km", "speed": "km/h", "flow": "veh/5 min"}
COUNT_REMEDY = 'state the interval of a count, as in measured.units = { flow = "veh/5 min" }'


class Conversion(NamedTuple):
    units: Mapping[str, str] | None  # that the factors lead to
    factors: dict[str, float]  # by column
    stated: dict[str, str]  # the units of the columns that have one
    notices: tuple[str, ...]

    @property
    def flow_of_unit_density_and_speed(self) -> float:
        if self.units is None:
            return 1.0
        per_second = factor(self.units["density"], "veh/m") * factor(self.units["speed"], "m/s")
        return per_second * factor("veh/s", self.units["flow"])


def stated_units(header: Header, request: Request) -> dict[str, str]:
    """Of each column that the table has: what the case declares, or else the header, or else ""."""
    stated = {name: header.unit(name) for name in KINDS if name in header.names}
    stated = {name: "" if unit in NO_UNIT else unit for name, unit in stated.items()}
    if header.is_called("x", IN_MILES):
        try:
            factor(_tidied("x", stated["x"])[0], "m")
        except InputError:  # As in Postmile (Abs), the brackets say which one it is.
            stated["x"] = "mi" if request.case_units else ""
    return stated | {name: unit for name, unit in request.units.items() if name in stated}


def conversion(
    columns: Mapping[str, str], header: Header, is_clock: bool, request: Request
) -> Conversion:
    """Without the case's units, the file's own of length and time serve, if it states any."""
    stated, units = {name: unit for name, unit in columns.items() if unit}, request.case_units
    notices: tuple[str, ...] = ()
    if units is None and (stated or is_clock):
        if is_clock or len(stated) < len(columns):
            cause = "gives clock times" if is_clock else "states units for some columns"
            raise InputError(
                f"line {header.line}: the table {cause}, but the case has no units to convert "
                "them to; add [units] to the case"
            )
        length, time = (_tidied(name, stated.get(name, ""))[0] for name in ("x", "time"))
        units = {"length": length, "time": time, "speed": f"{length}/{time}"}
        units |= {"density": f"veh/{length}", "flow": f"veh/{time}"}
        notices = (f"is read in {length} and {time} throughout, as the case has no [units]",)
    stated |= {"time": "s"} if is_clock else {}
    factors = {
        n: column_factor(n, unit, units, header, True) for n, unit in stated.items() if units
    }
    if units and "flow" not in stated and header.is_called("flow", ["volume"]):
        notices += (f"gives no unit for its volume, read as {units['flow']}; {COUNT_REMEDY}",)
    counts = [name for name in ("density", "flow") if name in columns]
    per_lane = [name for name in counts if is_per_lane(columns[name])]
    if request.lanes:
        factors |= {name: factors.get(name, 1.0) * request.lanes for name in per_lane or counts}
    elif per_lane and len(per_lane) < sum(name in stated for name in counts):
        raise InputError(
            f"line {header.line}: only one of density and flow is per lane; set measured.lanes"
        )
    return Conversion(units, factors, stated, notices)


def stated_factors(
    header: Header, names: Sequence[str], units: Mapping[str, str]
) -> dict[str, float]:
    """For those of the named columns that state a unit."""
    stated = {name: header.unit(name) for name in names if name in KINDS}
    return {n: column_factor(n, u, units, header) for n, u in stated.items() if u not in NO_UNIT}


def column_factor(
    name: str, stated: str, units: Mapping[str, str], header: Header, has_key: bool = False
) -> float:
    unit, intervals = _tidied(name, stated)
    if name == "flow" and unit == "veh":
        raise InputError(f"line {header.line}: {stated[:40]!r} is no unit of flow; {COUNT_REMEDY}")
    try:
        return factor(unit, units[KINDS[name]]) / intervals
    except InputError as error:
        advice = f". {header.listing}. {line_to_add('units', {name: USUAL[name]})}" * has_key
        complaint = f"{stated[:40]!r}, the unit of {name}, {error}{advice}"
        raise InputError(f"line {header.line}: {complaint}") from None


def written_factor(stated: str, wanted: str) -> float:
    """As `factor`, for a unit as headers write it, such as veh/5 min. It must not be per lane."""
    unit, intervals = (stated, 1) if is_per_lane(stated) else _tidied("flow", stated)
    return factor(unit, wanted) / intervals


def _in_short(stated: str) -> str:
    text = re.sub(r"[^\W\d_]+", lambda word: SPELLED_OUT.get(word[0], word[0]), stated.lower())
    return re.sub(r" ?/ ?", "/", " ".join(text.replace("_", " ").split())).removeprefix("in ")


def is_per_lane(stated: str) -> bool:
    return "lane" in _in_short(stated)


def _tidied(name: str, stated: str) -> tuple[str, int]:
    """The unit as Pint reads it, and the 5 of a count in veh/5 min."""
    text = re.sub(r"[/ ]?lane", "", _in_short(stated))
    text = re.sub(r"[ ·*](\w+?)(?:\^?-1|⁻¹)$", r"/\1", text)
    if name in ("density", "speed", "flow"):
        # A name such as speed_km_h has lost its stroke, and flow_per_h never had its vehicles.
        text = re.sub(r"^(\w+) (\w+)$", r"\1/\2", re.sub(r"^#?/", "veh/", text))
    if counted := re.fullmatch(r"(\w+)/([1-9]\d{0,3})[ -]?([a-z]+)", text):
        return f"{counted[1]}/{counted[3]}", int(counted[2])
    return text, 1
