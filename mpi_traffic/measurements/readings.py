"""The rows of a table of detectors, as arrays in the file's own order and units."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements import clock
from mpi_traffic.measurements.header import UNIT_WORDS, Vocabulary, bare
from mpi_traffic.measurements.marks import NUMBER, is_error_value
from mpi_traffic.measurements.numbers import NumberReader
from mpi_traffic.measurements.stated import SPELLED_OUT
from mpi_traffic.measurements.table import Block, Table

QUANTITIES = ("density", "speed", "flow")
POSITIONS = ("position", "pos", "location", "distance", "chainage", "milepost", "postmile")
VOCABULARY = Vocabulary(
    spellings={
        "x": ("x", *POSITIONS),
        "time": ("t", "time", "timestamp", "time stamp", "datetime", "date time", "clock"),
        "date": ("date",),
        "density": ("density", "rho", "ρ", "k", "concentration"),
        "speed": ("speed", "velocity", "u", "v"),
        "flow": ("flow", "flow rate", "flowrate", "q", "flux", "volume"),
    },
    suffices=lambda names: (
        "x" in names
        and ("time" in names or "date" in names)
        and sum(name in names for name in QUANTITIES) >= 2
    ),
    needs="x, t and two of density, speed and flow; add one such as x,t,flow,speed",
    unit_words={*UNIT_WORDS, *SPELLED_OUT, "min", "ms", "vph", "vpm", "vpkm", "hh", "mm", "ss"},
    qualifiers=("mean", "average", "avg", "total", "local", "traffic"),
)
GAP_WORDS = {"", "nan", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "\\n"}
GAP_SIGNS = re.compile(r"[-–—?*.]+")
# Stations that share no times would make the arrays far larger than the file.
MOST_CELLS_PER_ROW = 10
SMALL_GRID = 10_000


@dataclass(frozen=True)
class Readings:
    """`station` and `time` give each row's place in `positions` and `times`, which both rise."""

    lines: Integers
    station: Integers
    time: Integers
    values: dict[str, Reals]
    positions: Reals
    times: Reals  # from 0
    start: str | None  # the first time as written, if the times are seconds by a clock
    origin: float  # the first time, if they are plain numbers

    def first(self, times: int) -> "Readings":
        """Only the rows of the first so many times."""
        if times == len(self.times):
            return self
        rows = self.time < times
        return replace(
            self,
            lines=self.lines[rows],
            station=self.station[rows],
            time=self.time[rows],
            values={name: column[rows] for name, column in self.values.items()},
            times=self.times[:times],
        )


def read_rows(table: Table) -> Readings:
    if table.text.count("\n") > limits.DETECTOR_LINES:
        raise InputError(f"over {limits.DETECTOR_LINES:,} lines; keep a shorter span of time")
    numbers = NumberReader(table.header.delimiter)
    parts: dict[str, list[np.ndarray]] = {}
    first_lines: dict[str, int] = {}  # of each way in which a time is written
    for block in table.blocks(["x", "date", "time", *QUANTITIES]):
        found = {
            "line": np.array(block.lines),
            "x": numbers.read("x", block.cells["x"], block.lines),
            "time": np.array(list(map(first_lines.setdefault, _times(block), block.lines))),
        }
        for name in filter(block.cells.__contains__, QUANTITIES):
            found[name] = numbers.read(name, block.cells[name], block.lines, _is_gap)
        for name, part in found.items():
            parts.setdefault(name, []).append(part)
    if not parts:
        raise InputError(f"line {table.header.line}: no rows follow; give one per station and time")
    columns = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    lines, x = columns.pop("line"), columns.pop("x")
    empty = [name for name in QUANTITIES if name in columns and np.isnan(columns[name]).all()]
    if empty and sum(name in columns for name in QUANTITIES) - len(empty) < 2:
        raise InputError(f"line {table.header.line}: {empty[0]} has no values below; fill them in")
    positions = np.unique(x) + 0.0
    _check_filled(len(first_lines), len(positions), len(lines))
    station = np.searchsorted(positions, x)
    spelling = np.searchsorted(list(first_lines.values()), columns.pop("time"))

    texts = [bare(text) for text in first_lines]
    if is_clock := not NUMBER.fullmatch(texts[0].replace("−", "-")):
        moments = _by_the_clock(table, first_lines, spelling, station)
    else:
        moments = _plain_times(numbers, texts, list(first_lines.values()))
    if numbers.doubt:
        raise InputError(
            f"{numbers.doubt} may be a fraction or thousands; write numbers like 1250 or 1.25, "
            "in columns separated by commas"
        )
    times, time = np.unique(moments, return_inverse=True)
    start, origin = (texts[np.argmin(moments)], 0.0) if is_clock else (None, float(times[0]))
    if not is_clock and "time" in table.header.names and not table.header.unit("time"):
        _check_not_days(times, table.header.line)
        _check_not_hours_and_minutes(times, table.header.line)
    return Readings(
        lines, station, time[spelling], columns, positions, times - times[0], start, origin
    )


def _times(block: Block) -> list[str]:
    parts = [block.cells[name] for name in ("date", "time") if name in block.cells]
    return list(map(" ".join, zip(*parts, strict=True)))


def _is_gap(cell: str) -> bool:
    return cell.lower() in GAP_WORDS or bool(GAP_SIGNS.fullmatch(cell)) or is_error_value(cell)


def _check_filled(times: int, stations: int, rows: int) -> None:
    if times * stations > max(SMALL_GRID, min(MOST_CELLS_PER_ROW * rows, limits.DETECTOR_CELLS)):
        raise InputError(
            f"{rows:,} rows are too few for {stations:,} positions at {times:,} times; "
            "average the data over fixed stations and over intervals that they all share"
        )


def _plain_times(numbers: NumberReader, texts: list[str], lines: list[int]) -> Reals:
    for text, line in zip(texts, lines, strict=True):
        if re.fullmatch(r"0\d{3}(\d\d)?|20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d(\d\d)?", text):
            raise InputError(
                f"line {line}: time {text!r} may be a number or a clock time; "
                "write it like 550, 05:50 or 2024-03-01 05:50"
            )
    return numbers.read("time", texts, lines)


def _check_not_days(times: Reals, line: int) -> None:
    """A spreadsheet that loses a format writes dates as days since 1900, and 06:00 as 0.25."""
    if len(times) < 2:
        return
    step, minutes = np.diff(times).min(), times * 1440
    are_dates = 30_000 < times[0] < 70_000 and step < 0.1
    are_round = np.allclose(times, times.round(4), rtol=0, atol=1e-9)
    are_whole_minutes = times[0] > 0 and np.allclose(minutes, minutes.round(), rtol=0, atol=1e-3)
    if are_dates or (are_whole_minutes and times[-1] < 1 and step < 0.011 and not are_round):
        raise InputError(
            f"line {line}: times such as {times[1]:.12g} look like a spreadsheet's days; "
            "state their unit in the header, as in time (day)"
        )


def _check_not_hours_and_minutes(times: Reals, line: int) -> None:
    """1155 and 1200, or 11.55 and 12.00, are one step apart only as clock times."""
    digits = (100 * times if times[-1] <= 24 else times).round(6)
    if times[0] < 0 or digits[-1] > 2400 or (digits % 1).any() or (digits % 100 >= 60).any():
        return
    steps, new_hour = np.diff(digits // 100 * 60 + digits % 100), np.diff(digits // 100) > 0
    if 0 < new_hour.sum() < len(steps) and steps[new_hour].min() == steps[~new_hour].min():
        before, after = times[np.argmax(new_hour) :][:2]
        raise InputError(
            f"line {line}: times step from {before:g} to {after:g} as a clock does; "
            "write them like 05:50, or state their unit in the header, as in time (s)"
        )


def _by_the_clock(
    table: Table, first_lines: dict[str, int], spelling: Integers, station: Integers
) -> Reals:
    unit = table.header.unit("time").lower() if "time" in table.header.names else ""
    in_minutes = bool(re.fullmatch(r"m(m|in)?[: ]s(s|ec)?", unit))
    seconds, are_times_of_day = clock.read_stamps(first_lines, in_minutes)
    return clock.across_midnight(seconds, spelling, station) if are_times_of_day else seconds
