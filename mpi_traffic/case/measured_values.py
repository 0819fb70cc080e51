"""Readers for the values of [measured], as in `values.py`."""

import datetime
import sys
import zoneinfo
from collections.abc import Mapping
from typing import Any

from mpi_traffic import limits
from mpi_traffic.case import values
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.days import parse_moment

WITH_UNITS = ("x", "t", "density", "speed", "flow")
COLUMNS = (*WITH_UNITS, "date", "station", "lane", "observed")
# What a case that is written out has in place of a DataFrame.
FRAME = "<DataFrame>"


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def files(value: Any) -> str | tuple[str, ...]:
    if is_frame(value):
        return FRAME
    if not values.is_list(value):
        return values.path(value)
    if not 0 < len(value) <= limits.DETECTOR_FILES:
        raise InputError(f"is not 1 to {limits.DETECTOR_FILES:,} file names; write them in quotes")
    return tuple(map(values.path, value))


def _table(value: Any, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"is not a table with entries; write one such as {{ {example} }}")
    return value


def _by_column(value: Any, known: tuple[str, ...], example: str) -> dict[str, str]:
    found = {values.word(k): values.name(v) for k, v in _table(value, example).items()}
    found = {"t" if name == "time" else name: text for name, text in found.items()}
    for name in (name for name in found if name not in known):
        raise InputError(f"has the unknown key {name[:40]!r}; {values.suggestion(name, known)}")
    if len(found) < len(value):
        raise InputError("has a key twice; keep one")
    return found


def units(value: Any) -> dict[str, str]:
    return _by_column(value, WITH_UNITS, 'speed = "mph"')


def columns(value: Any) -> dict[str, str]:
    found = _by_column(value, COLUMNS, 'x = "Postmile"')
    if len({text.casefold() for text in found.values()}) < len(found):
        raise InputError("names one column for two things; give each its own")
    return found


def stations(value: Any) -> str | dict[str, float]:
    if not isinstance(value, Mapping):
        return values.path(value)
    return {values.name(k): values.number(x) for k, x in _table(value, "EB4 = 900").items()}


def choices(value: Any) -> dict[str, tuple[str, ...]]:
    return {
        values.name(column): tuple(map(values.name, values.as_list(given)))
        for column, given in _table(value, "highwayid = 3").items()
    }


def between(value: Any) -> tuple[float, ...]:
    if len(found := values.number_list(value)) != 2:
        raise InputError("is not two positions; write them like [8.0, 14.4]")
    return tuple(sorted(found))


def moment(value: Any) -> float | str:
    """A number, or as text a date, a clock time or both."""
    if isinstance(value, datetime.date | datetime.time):
        value = value.isoformat()
    try:
        return values.number(value)
    except InputError:
        parse_moment(text := str(value).strip() if isinstance(value, str) else "")
        return text


def start_of_scores(value: Any) -> float | str:
    return found if isinstance(found := moment(value), str) else values.not_negative(found)


def ramps(value: Any) -> str | dict[str, tuple[float, ...]]:
    if not isinstance(value, Mapping):
        return values.choice(("counts",))(value)
    found = {values.word(key): values.number_list(given) for key, given in value.items()}
    x, counts = found.get("x", ()), found.get("counts", ())
    if len(found) != 2 or not 2 <= len(x) == len(counts) <= limits.TABLE_VALUES:
        raise InputError('is not "counts", nor a table like { x = [0, 9], counts = [4000, 5000] }')
    if list(x) != sorted(set(x)):
        raise InputError("has places that do not rise; list them in rising order")
    if min(counts) <= 0:
        raise InputError("has a count that is not positive; leave that place out")
    return {"x": x, "counts": counts}


def hours(value: Any) -> tuple[str, ...]:
    found = tuple(str(moment(item)) for item in values.as_list(value))
    if len(found) != 2 or any(":" not in text or "-" in text for text in found):
        raise InputError('is not two times of day; write them like ["14:00", "20:00"]')
    return found


def time_format(value: Any) -> str:
    if "%" not in (text := values.name(value)):
        raise InputError('is not a format; write one such as "%d/%m/%Y" or "%H%M"')
    return text


def timezone(value: Any) -> str:
    try:
        return zoneinfo.ZoneInfo(values.name(value)).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError('is not a known zone; write one such as "America/Los_Angeles"') from None
