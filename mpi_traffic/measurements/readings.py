"""What the detectors read, by time and detector, in the file's units and not yet judged."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.measurements.days import Calendar
from mpi_traffic.measurements.stated import Conversion

QUANTITIES = ("density", "speed", "flow")
MOST_LISTED = 12
LINES_OF_A_TABLE = 10**8


class Source(NamedTuple):
    """A column as it was read."""

    cell: str
    unit: str  # empty if none is stated


@dataclass(frozen=True)
class Lines:
    """Numbers the lines of several tables in one run, and puts such a number into words."""

    tables: list[str] = field(default_factory=list)

    def __call__(self, number: int) -> str:
        table, line = divmod(number, LINES_OF_A_TABLE)
        return f"line {line}" + (f" of {self.tables[table]}" if len(self.tables) > 1 else "")


@dataclass(frozen=True, eq=False)
class Readings:
    """A detector is a station, or one lane of it."""

    name: str  # of the files
    values: dict[str, Reals]  # [time, detector]
    lines: Integers  # the same shape, with 0 where there is no row
    where: Lines
    station: Integers  # of each detector: its place in `positions`
    positions: Reals  # rising
    span: tuple[float, float]  # of the positions, with those that are skipped
    names: tuple[str, ...]  # of the stations, where the file has any
    times: Reals  # from 0
    start: str | None  # the first time as written, if the times are seconds by a clock
    origin: float  # the first time, if they are plain numbers
    calendar: Calendar | None
    columns: dict[str, Source]
    conversion: Conversion
    is_falling: bool
    is_daily: bool
    notices: tuple[str, ...]

    def first(self, times: int) -> "Readings":
        return replace(
            self,
            values={name: values[:times] for name, values in self.values.items()},
            lines=self.lines[:times],
            times=self.times[:times],
            calendar=self.calendar and self.calendar.part(slice(times)),
        )

    def first_line(self, cells: np.ndarray) -> str:
        lines = self.lines[cells]
        return self.where(lines.min(where=lines > 0, initial=lines.max()))


def listed(items: Iterable[Any]) -> str:
    texts = [repr(item[:40]) if isinstance(item, str) else f"{item:.12g}" for item in items]
    return ", ".join(texts[:MOST_LISTED]) + ", …" * (len(texts) > MOST_LISTED)
