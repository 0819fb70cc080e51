"""The [parameters] table: named numbers, and values that vary in x or t."""

import contextlib
import hashlib
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables, values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.formula import CONSTANTS, FUNCTIONS, SPELLINGS, Formula
from mpi_traffic.formulas.lookup import Lookup
from mpi_traffic.measurements import estimates
from mpi_traffic.measurements.columns import read_column
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.header import NoHeader
from mpi_traffic.measurements.stated import written_factor
from mpi_traffic.measurements.units import factor

VARIABLES = ("rho", "x", "t", "s", "y", "eta", "lam")
TAKEN = {*VARIABLES, *CONSTANTS, *FUNCTIONS, *SPELLINGS, *keyword.kwlist}


def _numbers(value: Any) -> float | tuple[float, ...]:
    if not values.is_list(value):
        return values.number(value)
    if not 0 < len(value) <= limits.TABLE_VALUES:
        raise InputError(f"has {len(value):,} numbers; give from 1 to {limits.TABLE_VALUES:,}")
    return values.number_list(value)


def _values(value: Any) -> str | float | tuple[float, ...]:
    if not (isinstance(value, str) and value.strip()[:1].isalpha()):
        return _numbers(value)
    if (kind := " ".join(re.split(r"[\s_-]+", value.strip().lower()))) not in estimates.KINDS:
        raise InputError(f"is not a number; {values.suggestion(kind, estimates.KINDS)}")
    return kind


def _places(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return values.choice(("stations",))(value)
    places = values.number_list(_numbers(value))
    if max(map(abs, places)) > limits.LARGEST:
        raise InputError(f"is out of range; keep its sizes below {limits.LARGEST:g}")
    if (falls := np.flatnonzero(np.diff(places) <= 0)).size:
        before, after = places[falls[0] : falls[0] + 2]
        raise InputError(f"does not rise from {before:g} to {after:g}; list them in rising order")
    return places


@dataclass(frozen=True)
class Varying:
    """A parameter that is written as a table. `read_parameters` fills in the rest."""

    x: str | tuple[float, ...] | None = tables.key(_places, None)
    t: str | tuple[float, ...] | None = tables.key(_places, None)
    value: str | float | tuple[float, ...] | None = tables.key(_values, None)
    between: str = tables.key(values.choice(("level", "linear")), "level")
    file: str | None = tables.key(values.path, None)
    column: str | None = tables.key(values.name, None)
    variable: str = "t"
    lookup: Lookup = field(default=Lookup(np.zeros(1), np.zeros(1), False), compare=False)
    notices: tuple[str, ...] = field(default=(), compare=False)

    @property
    def formula(self) -> Formula:
        return Formula.of_table(self.variable, self.lookup)

    @property
    def fingerprint(self) -> str:
        numbers = self.lookup.places.tobytes() + self.lookup.values.tobytes()
        return f"data with checksum {hashlib.sha256(numbers).hexdigest()[:12]}"


@dataclass(frozen=True)
class Surroundings:
    """What else a parameter may be read from."""

    find_file: Callable[[str], Path]
    units: tables.Units | None
    measurements: Measurements | None
    fitted_times: Callable[[], Measurements]  # those of them that values may be read off


def read_parameters(given: Mapping[str, Any], around: Surroundings) -> dict[str, float | Varying]:
    if len(given) > limits.PARAMETERS:
        raise InputError(f"parameters has {len(given)} keys; keep at most {limits.PARAMETERS}")
    found: dict[str, float | Varying] = {}
    for name, value in given.items():
        key = f"parameters.{name[:100]}"
        if name in TAKEN:
            raise refusal(
                key, value, "has a name that already means something in formulas; rename it"
            )
        if not re.fullmatch(r"[a-zα-ω_][a-zα-ω0-9_]{0,99}", name):
            raise refusal(
                key, value, "has a name that no formula could use; use letters, digits and _"
            )
        if isinstance(value, Mapping):
            keys = {str(inner).strip().lower(): given for inner, given in value.items()}
            found[name] = _resolved(key, tables.read_table(Varying, keys, key), around)
        elif values.is_list(value):
            raise refusal(
                key, value, "has no places; write it as { t = [...], value = [...] }, or with x"
            )
        else:
            found[name] = values.read(key, value, values.number)
    return found


def _resolved(key: str, table: Varying, around: Surroundings) -> Varying:
    sources = [name for name in ("x", "t", "file") if getattr(table, name) is not None]
    if len(sources) != 1:
        raise refusal(
            key, tables.as_dict(table), "needs one of x, t and file for its places; give just one"
        )
    if (table.column is None) != (table.file is None):
        raise refusal(
            key, tables.as_dict(table), "needs a file and a column together; give both, or neither"
        )
    if isinstance(table.value, str):
        table = replace(table, value=_read_off(f"{key}.value", table, around))
    numbers: Any = table.value
    if table.file and table.column:
        table = replace(table, file=str(around.find_file(table.file)))
        table, places, in_file = _from_file(key, table, around.units)
        numbers = in_file if numbers is None else numbers
    elif numbers is None:
        raise InputError(f"{key}.value is missing; give a number, or one for each place")
    else:
        table = replace(table, variable=sources[0])
        places = _listed(
            f"{key}.{sources[0]}", getattr(table, sources[0]), table.variable, around.measurements
        )
        table = replace(table, x=tuple(places.tolist())) if table.x else table
    if np.ndim(numbers) and len(numbers) != len(places):
        remedy = "give one for each, or one number"
        complaint = f"has {len(numbers):,} values for {len(places):,} places; {remedy}"
        raise refusal(f"{key}.value", list(numbers), complaint)
    return replace(
        table,
        lookup=Lookup(places, np.full(len(places), numbers, float), table.between == "linear"),
    )


def _read_off(key: str, table: Varying, around: Surroundings) -> tuple[float, ...]:
    if table.x != "stations" or not around.measurements:
        complaint = 'needs x = "stations", in a case with [measured]; give numbers instead'
        raise refusal(key, table.value, complaint)
    found, unit = (
        around.fitted_times(),
        factor("km/h", around.units.speed) if around.units else None,
    )
    numbers = values.read(key, table.value, lambda kind: estimates.first_values(found, kind, unit))
    return tuple(numbers.tolist())


def _listed(key: str, given: Any, variable: str, measurements: Measurements | None) -> Reals:
    if given != "stations":
        return np.array(given)
    if variable != "x" or not measurements:
        raise refusal(key, given, "is only for x, in a case with [measured]; list the places")
    return measurements.x


def _from_file(
    key: str, table: Varying, units: tables.Units | None
) -> tuple[Varying, Reals, Reals]:
    assert table.file and table.column
    try:
        column = read_column(table.file, table.column, tables.as_dict(units) if units else None)
    except NoHeader as error:
        raise InputError(f"{key}.file: {error}; correct {key}.column, or the header") from None
    except InputError as error:
        # The keys of [measured] do not reach this file, so they are no remedy here.
        complaint = re.sub(r"(, or set|, as in) measured\..*", "", str(error))
        raise InputError(f"{key}.file: {complaint}") from None
    if len(column.places) > limits.TABLE_VALUES:
        raise refusal(
            f"{key}.file", table.file, f"has over {limits.TABLE_VALUES:,} rows; thin them out"
        )
    scale, notices = _scale(column.unit, units), column.notices
    if column.unit and scale is None:
        notices += (
            f"{key} takes the numbers of {table.file} as they are, not knowing {column.unit!r}",
        )
    table = replace(table, variable=column.variable, notices=notices)
    return table, column.places, column.values * (scale or 1.0)


def _scale(stated: str, units: tables.Units | None) -> float | None:
    """From a stated unit to the case's of the same kind, if it has one."""
    for wanted in tables.as_dict(units).values() if units and stated else ():
        with contextlib.suppress(InputError):
            return written_factor(stated, wanted)
    return None
