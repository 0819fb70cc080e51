"""The [fit] table: which keys are fitted, within what bounds, and to what."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables, values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements.readings import QUANTITIES

FITTED_TABLES = ("parameters", "model", "kernel", "initial", *tables.ENDS, "ramp", "macro")
# Keys of those tables that are no number, or that belong to the method and not to the traffic.
NOT_FITTED = ("dx", "states", "top_speed", "scheme", "name", "model", "kind", "shape", "file")
EXAMPLE = '"kernel.eta" = [5, 100]'


class Loss(NamedTuple):
    """What the search makes small: its score of a candidate."""

    power: int
    name: str

    def of(self, errors: Reals) -> float:
        return float(np.mean(np.abs(errors) ** self.power) ** (1 / self.power))


LOSSES = {"squared": Loss(2, "root mean square error"), "absolute": Loss(1, "mean absolute error")}


@dataclass(frozen=True)
class Options:
    until: float | None = tables.key(values.number, None)
    target: str = tables.key(values.choice(QUANTITIES), "speed")
    loss: str = tables.key(values.choice(tuple(LOSSES)), "squared")
    population: int | None = tables.key(values.whole(5, 10_000), None)
    generations: int = tables.key(values.whole(0, 1_000), 3)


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
        if self.is_log:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low)


def read_fit(table: Mapping[str, Any]) -> tuple[Options, dict[str, Bounds]]:
    options = {key: value for key, value in table.items() if "." not in key}
    for key, value in options.items():
        if key not in tables.keys_of(Options) and values.is_list(value):
            complaint = f"is not a dotted key; name its table too, as in {EXAMPLE}"
            raise refusal(f"fit.{key}", value, complaint)
    bounds = {key: _bounds(key, value) for key, value in table.items() if "." in key}
    if not bounds:
        raise InputError(
            f"the case has no key to fit; add a [fit] table with one such as {EXAMPLE}"
        )
    return tables.read_table(Options, options, "fit"), bounds


def _bounds(key: str, given: Any) -> Bounds:
    table, name = key.partition(".")[0], key.rpartition(".")[2]
    if table not in FITTED_TABLES or (table != "parameters" and name in NOT_FITTED):
        complaint = (
            "cannot be fitted; fit numbers of the model, such as parameters.NAME or kernel.eta"
        )
        raise refusal(f"fit.{key}", given, complaint)
    found = values.read(f"fit.{key}", given, values.number_list)
    if len(found) != 2:
        raise refusal(f"fit.{key}", given, "is not a pair of bounds; write [lowest, highest]")
    low, high = found
    if low > high:
        raise refusal(f"fit.{key}", given, f"is in the wrong order; write [{high:g}, {low:g}]")
    if high - low <= 1e-6 * abs(high):
        raise refusal(f"fit.{key}", given, "leaves no room; widen it, or set the key in the case")
    if not all(bound == 0 or 1e-100 < abs(bound) < 1e100 for bound in found):
        raise refusal(f"fit.{key}", given, "is out of range; keep sizes from 1e-100 to 1e100")
    return Bounds(low, high)
