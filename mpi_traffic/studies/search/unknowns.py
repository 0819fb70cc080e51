"""What is searched for: keys with bounds, each with one value or one for each of its places."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpi_traffic import limits
from mpi_traffic.case import tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.case.parameters import Varying
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading.case import Case

Point = tuple[float, ...]  # a place from 0 to 1 for each value
Values = dict[str, Any]  # by dotted key: a number, or a list for a parameter that varies
SEARCHED_TABLES = (
    "parameters",
    "model",
    "kernel",
    "initial",
    *tables.ENDS,
    "ramp",
    "macro",
    "class",
)
# Keys of those tables that are no number, or that belong to the method and not to the traffic.
NOT_SEARCHED = (
    *("dx", "states", "top_speed", "scheme", "name", "model", "kind", "shape", "file", "queue"),
)


@dataclass(frozen=True)
class Effort:
    """The keys that [fit] and [optimise] share."""

    population: int | None = tables.key(values.whole(5, 10_000), None)
    generations: int = tables.key(values.whole(0, 1_000), 3)
    steps: int = tables.key(values.whole(1, 1_000), 10)


class Bounds(NamedTuple):
    """A value is searched for as a place from 0 to 1: on a log scale if both are positive."""

    low: float
    high: float

    @property
    def is_log(self) -> bool:
        return self.low > 0

    def value(self, place: float) -> float:
        low, high = self
        found = low * (high / low) ** place if self.is_log else low + (high - low) * place
        return min(max(float(f"{found:.10g}"), low), high)

    def place(self, value: float) -> float:
        low, high = self
        value = min(max(value, low), high)
        if self.is_log:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low)


class Unknown(NamedTuple):
    key: str
    bounds: Bounds
    varying: Varying | None
    indices: range  # of its values in a point


@dataclass(frozen=True)
class Unknowns:
    keys: tuple[Unknown, ...]

    @classmethod
    def of(cls, bounds: Mapping[str, Bounds], case: Case, study: str) -> "Unknowns":
        keys, count = [], 0
        for key, pair in bounds.items():
            given = case.parameters.get(key.removeprefix("parameters."))
            varying = given if isinstance(given, Varying) else None
            first, count = count, count + (len(varying.lookup.values) if varying else 1)
            keys.append(Unknown(key, pair, varying, range(first, count)))
        if count > limits.SEARCHED_VALUES:
            raise InputError(
                f"[{study}] has {count:,} values to search for; keep at most "
                f"{limits.SEARCHED_VALUES:,}, with fewer keys or fewer places"
            )
        return cls(tuple(keys))

    @property
    def owners(self) -> list[int]:
        """For each value, the number of its key."""
        return [k for k, unknown in enumerate(self.keys) for _ in unknown.indices]

    def __len__(self) -> int:
        return len(self.owners)

    def values(self, point: Sequence[float]) -> Values:
        found: Values = {}
        for key, bounds, varying, indices in self.keys:
            numbers = [bounds.value(point[k]) for k in indices]
            found[key] = numbers if varying else numbers[0]
        return found

    def point(self, given: Values) -> Point:
        """The nearest within the bounds. A parameter that varies is as in its case."""
        numbers = (u.varying.lookup.values if u.varying else [given[u.key]] for u in self.keys)
        pairs = zip(self.keys, numbers, strict=True)
        return tuple(u.bounds.place(float(number)) for u, each in pairs for number in each)

    def by_label(self, found: Values) -> dict[str, float]:
        """One entry for each value."""
        labelled = {}
        for key, _, varying, _ in self.keys:
            if not varying:
                labelled[key] = found[key]
                continue
            for place, value in zip(varying.lookup.places, found[key], strict=True):
                labelled[f"{key} at {varying.variable} = {place:.10g}"] = value
        return labelled


def some_of(unknown: Unknown, chosen: Sequence[bool]) -> str:
    """In words, which values of a parameter that varies. `chosen` is for all values of a point."""
    assert unknown.varying
    places = unknown.varying.lookup.places[np.array(chosen)[unknown.indices]]
    listed = ", ".join(f"{place:.5g}" for place in places[:6]) + ", …" * (len(places) > 6)
    return f"{len(places)} of {len(unknown.indices)} places ({unknown.varying.variable} = {listed})"


def in_words(found: Values) -> str:
    def short(value: Any) -> str:
        return " to ".join(dict.fromkeys(f"{end(value):.4g}" for end in (np.min, np.max)))

    return ", ".join(f"{k.removeprefix('parameters.')} = {short(v)}" for k, v in found.items())


def written_value(given: Document, key: str) -> Any:
    """What the case has under a dotted key, or None."""
    table, *which, name = key.split(".")
    entries = values.as_list(given.get(table, {}))
    named = [e for e in entries if str(e.get("name")).lower() == ".".join(which).lower()]
    chosen = named or [entry for k, entry in enumerate(entries) if which in ([], [str(k)])]
    return chosen[0].get(name) if chosen else None


def read_study(
    study: str, table: Mapping[str, Any], kind: type[tables.Table], example: str
) -> tuple[tables.Table, dict[str, Bounds]]:
    """The options of [fit] or [optimise], and the bounds of its dotted keys."""
    options = {key: value for key, value in table.items() if "." not in key}
    for key, value in options.items():
        if key not in tables.keys_of(kind) and values.is_list(value):
            complaint = f"is not a dotted key; name its table too, as in {example}"
            raise refusal(f"{study}.{key}", value, complaint)
    bounds = {key: _bounds(study, key, value) for key, value in table.items() if "." in key}
    if not bounds:
        raise InputError(
            f"the case has no key to {study}; add one such as {example} under [{study}]"
        )
    return tables.read_table(kind, options, study), bounds


def _bounds(study: str, key: str, given: Any) -> Bounds:
    table, name, label = key.partition(".")[0], key.rpartition(".")[2], f"{study}.{key}"
    is_parameter = table == "parameters"
    if table not in SEARCHED_TABLES or (
        key.count(".") > 1 if is_parameter else name in NOT_SEARCHED
    ):
        done = "fitted" if study == "fit" else "optimised"
        remedy = f"{study} numbers of the model, such as parameters.NAME or kernel.eta"
        raise refusal(label, given, f"cannot be {done}; {remedy}")
    found = values.read(label, given, values.number_list)
    if len(found) != 2:
        raise refusal(label, given, "is not a pair of bounds; write [lowest, highest]")
    low, high = found
    if low > high:
        raise refusal(label, given, f"is in the wrong order; write [{high:g}, {low:g}]")
    if high - low <= 1e-6 * abs(high):
        raise refusal(label, given, "leaves no room; widen it, or set the key in the case")
    if not all(bound == 0 or 1e-100 < abs(bound) < 1e100 for bound in found):
        raise refusal(label, given, "is out of range; keep sizes from 1e-100 to 1e100")
    return Bounds(low, high)
