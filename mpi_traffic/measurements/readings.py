"""What the detectors read, by time and detector, in the file's units and not yet judged."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.days import Calendar
from mpi_traffic.measurements.stated import Conversion

QUANTITIES = ("density", "speed", "flow")
MOST_LISTED = 12
FEWEST_STATIONS = 3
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
    unobserved: np.ndarray  # the same shape: the gaps that the column `observed` has made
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
            unobserved=self.unobserved[:times],
            times=self.times[:times],
            calendar=self.calendar and self.calendar.part(slice(times)),
        )

    def well_observed(self, times: int | None = None) -> "Readings":
        """Without the stations that are mostly not observed in the first `times`."""
        unobserved, rows = (
            np.bincount(self.station, cells[:times].sum(axis=0))
            for cells in (self.unobserved, self.lines > 0)
        )
        if (kept := 2 * unobserved <= rows).all():
            return self
        places = listed(self.positions[~kept])
        remark = f"is mostly not observed at {places}; those stations are left out"
        check_enough(self.positions, kept, [remark])
        own = kept[self.station]
        return replace(
            self,
            values={name: values[:, own] for name, values in self.values.items()},
            lines=self.lines[:, own],
            unobserved=self.unobserved[:, own],
            station=np.unique(self.station[own], return_inverse=True)[1],
            positions=self.positions[kept],
            names=tuple(itertools.compress(self.names, kept)),
            notices=(*self.notices, f"{self.name} {remark}"),
        )

    def first_line(self, cells: np.ndarray) -> str:
        lines = self.lines[cells]
        return self.where(lines.min(where=lines > 0, initial=lines.max()))


def check_enough(positions: Reals, kept: np.ndarray, remarks: list[str]) -> None:
    if kept.sum() < FEWEST_STATIONS:
        remedy = "add stations" if kept.all() else "skip fewer, or add stations"
        complaint = (
            f"fewer than three stations are left ({listed(positions[kept]) or 'none'}); "
            f"{remedy}: two are the ends of the road, and the others are scored"
        )
        raise InputError(". It ".join([complaint, *remarks]))


def listed(items: Iterable[Any]) -> str:
    texts = [repr(item[:40]) if isinstance(item, str) else f"{item:.12g}" for item in items]
    return ", ".join(texts[:MOST_LISTED]) + ", …" * (len(texts) > MOST_LISTED)
