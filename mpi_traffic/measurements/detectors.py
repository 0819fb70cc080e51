"""Tables of detectors, with a row per station and time, as fields in space and time."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements import fields
from mpi_traffic.measurements.days import DAY, Calendar, Day
from mpi_traffic.measurements.readings import QUANTITIES, Readings, Source, listed
from mpi_traffic.measurements.request import Request
from mpi_traffic.measurements.units import factor

STEPS_IN_A_PAUSE = 1.5
# In m and s. Beyond these, a column that states no unit is hardly in the case's.
SHORTEST_ROAD, LONGEST_ROAD, LONGEST_STEP = 100, 1e6, 7200


@dataclass(frozen=True, eq=False)
class Measurements:
    """In the case's units. The fields are [time, station], with NaN for a gap."""

    x: Reals  # rises in the direction of travel
    t: Reals  # rises from 0
    density: Reals
    speed: Reals
    flow: Reals
    positions: Reals  # of the same stations, as the file has them
    position_unit: str  # as the file states it, if it does
    start: str | None  # the clock time or date of t = 0, as the file has it
    origin: float  # the time of t = 0 where the file counts time in numbers, in its own unit
    derived: str | None  # the quantity that has no column in the file
    notices: tuple[str, ...]
    names: tuple[str, ...] = ()  # of the stations, if the file has any
    columns: Mapping[str, Source] = field(default_factory=dict)
    calendar: Calendar | None = None  # if the file has clock times or dates
    second: float = 1.0  # in the unit of t, if there is a calendar
    is_daily: bool = False  # so the nights are no gaps
    readings: Readings | None = field(default=None, repr=False)  # also of unobserved stations

    @property
    def gaps(self) -> dict[str, Integers]:
        """For each quantity, how many values each station lacks."""
        return {name: np.isnan(getattr(self, name)).sum(axis=0) for name in QUANTITIES}

    @property
    def absent_times(self) -> Integers:
        """For each step in t, how many times it leaves out. No array has a row for them."""
        steps = np.diff(self.t) / np.quantile(np.diff(self.t), 0.5, method="lower")
        if self.is_daily:
            steps[[day.rows.start - 1 for day in self.days[1:]]] = 1
        return np.where(steps > STEPS_IN_A_PAUSE, steps.round() - 1, 0).astype(np.int64)

    @cached_property
    def intervals(self) -> tuple[Reals, Reals]:
        """When each row begins and ends: halfway to its neighbours, but not far into a pause."""
        t = self.t
        steps, middles = np.diff(t), 0.5 * (t[:-1] + t[1:])
        usual = np.quantile(steps, 0.5, method="lower")
        pause = steps > STEPS_IN_A_PAUSE * usual
        begins = np.where(pause, t[1:] - usual / 2, middles)
        ends = np.where(pause, t[:-1] + usual / 2, middles)
        return np.append(t[0], begins), np.append(ends, t[-1])

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.density.shape).encode())
        for array in (self.x, self.t, self.density, self.speed, self.flow):
            # A NaN has many bit patterns, and no measurement is negative.
            digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return f"data with checksum {digest.hexdigest()[:12]}"

    @cached_property
    def days(self) -> tuple[Day, ...]:
        """Those that have rows. Times that are plain numbers make one day."""
        return self.calendar.days if self.calendar else (Day("", slice(0, len(self.t))),)

    @property
    def has_several_days(self) -> bool:
        """That are each a run of their own."""
        return self.is_daily and len(self.days) > 1

    @cached_property
    def runs(self) -> tuple[Day, ...]:
        """The days that can be run: with two times or more, and a density at both ends."""
        if not self.has_several_days:
            return (Day(self.days[0].date, slice(0, len(self.t))),)
        known = ~np.isnan(self.density[:, [0, -1]])
        return tuple(d for d in self.days if len(known[d.rows]) > 1 and known[d.rows].any(0).all())

    @cached_property
    def of_runs(self) -> tuple["Measurements", ...]:
        """Those of each of the `runs`."""
        if not self.has_several_days:
            return (self,)
        return tuple(self.day(self.days.index(run)) for run in self.runs)

    @property
    def time_of_day(self) -> Reals | None:
        """For each row, the seconds since midnight by the local clock."""
        return self.calendar.clock % DAY if self.calendar else None

    def day(self, k: int) -> "Measurements":
        """With t counted from its first time. The fields are views."""
        date, rows = self.days[k]
        day = self._rows(rows)
        if (seconds := day.time_of_day) is None:
            return day
        clock = (
            f"{seconds[0] // 3600:02.0f}:{seconds[0] // 60 % 60:02.0f}:{seconds[0] % 60 // 1:02.0f}"
        )
        return replace(day, start=f"{date} {clock.removesuffix(':00')}".strip())

    def before(self, time: float) -> "Measurements":
        """The rows with t < time, judged afresh: later ones have no say in what is a gap."""
        count = int(np.searchsorted(self.t, time))
        if count == len(self.t):
            return self
        return _judged(self.readings.first(count)) if self.readings else self._rows(slice(count))

    def with_stations_of(self, times: int) -> "Measurements":
        """All rows, of the stations that are mostly observed in the first `times`."""
        return _judged(self.readings, times) if self.readings else self

    @property
    def unobserved(self) -> Reals:
        """The positions of the stations that are left out as mostly not observed."""
        return np.setdiff1d(self.readings.positions if self.readings else [], self.positions)

    def time_of(self, moment: str) -> float:
        """The t of "2019-04-16", "14:00" or both. Raises InputError with a complaint about it."""
        if not self.calendar:
            raise InputError("is a date or time, but the file counts in numbers; give a number")
        seconds, clock = self.calendar.seconds(moment), self.calendar.clock
        # From the next row, as the clocks may have changed since the first.
        row = min(int(np.searchsorted(np.maximum.accumulate(clock), seconds)), len(clock) - 1)
        return float(self.t[row] + (seconds - clock[row]) * self.second)

    def _rows(self, rows: slice) -> "Measurements":
        t, calendar = self.t[rows], self.calendar and self.calendar.part(rows)
        parts = {name: getattr(self, name)[rows] for name in QUANTITIES}
        # From whole seconds, so that days with the same clock times have the same t to the bit.
        since = ((t - t[:1]) / self.second).round(6) * self.second if calendar else t - t[:1]
        return replace(self, t=since, calendar=calendar, readings=None, **parts)


def read_measurements(request: Request) -> Measurements:
    """Raises InputError, with the line and the cause, for whatever is ambiguous."""
    from mpi_traffic.measurements import gridding, rows  # pandas is slow to import.

    found = rows.Rows(request)
    files = [str(f) if isinstance(f, str | Path) else "the DataFrame" for f in request.files]
    name = files[0] if len(files) == 1 else f"{files[0]} (with {len(files) - 1} more)"
    try:
        readings = gridding.gridded(found, request, name)
    except InputError as error:
        raise InputError(". ".join([f"{name}, {error}", *found.notices[:3]])) from None
    return _judged(readings)


def _judged(of_all_stations: Readings, deciding_times: int | None = None) -> Measurements:
    try:
        readings = of_all_stations.well_observed(deciding_times)
    except InputError as error:
        raise InputError(f"{of_all_stations.name}, {error}") from None
    factors, positions, names = readings.conversion.factors, readings.positions, readings.names
    x, t = positions, readings.times * factors.get("time", 1.0)
    if readings.is_falling:  # They are mirrored within their span.
        positions, names = positions[::-1], names[::-1]
        x = readings.span[0] + (readings.span[1] - positions)
    x = x * factors.get("x", 1.0)
    try:
        _check_axes(x, t)
        found, remarks = fields.judged(readings)
        remarks += _dead_stations(found, readings.positions)
        _check_unstated_units(readings, t)
    except InputError as error:
        raise InputError(f"{readings.name}, {error}") from None
    if readings.is_falling:
        found = {name: values[:, ::-1].copy() for name, values in found.items()}
    for array in (x, t, positions, *found.values()):
        array.setflags(write=False)
    measured = Measurements(
        x=x,
        t=t,
        density=found["density"],
        speed=found["speed"],
        flow=found["flow"],
        positions=positions,
        position_unit=readings.columns["x"].unit,
        start=readings.start,
        origin=readings.origin,
        derived=next((name for name in QUANTITIES if name not in readings.values), None),
        notices=(),
        names=names,
        columns=readings.columns,
        calendar=readings.calendar,
        second=factors.get("time", 1.0),
        is_daily=readings.is_daily,
        readings=of_all_stations,
    )
    remarks = [*readings.conversion.notices, *remarks, *_pauses(measured, readings)]
    remarks += _days_not_run(measured, readings.name)
    notices = (*readings.notices, *(f"{readings.name} {remark}" for remark in remarks))
    return replace(measured, notices=notices)


def _dead_stations(found: fields.Fields, positions: Reals) -> list[str]:
    dead = np.all([np.isnan(field).all(axis=0) for field in found.values()], axis=0)
    for end in (0, -1):
        if np.isnan(found["density"][:, end]).all():
            raise InputError(
                f"the station at {positions[end]:.12g} is an end of the road, but never gives "
                "a density; add it to measured.skip"
            )
    if dead[1:-1].all():
        raise InputError("no station between the ends has any data; add one that has")
    return [f"has only gaps or zeros at {listed(positions[dead])}"] if dead.any() else []


def _days_not_run(found: Measurements, name: str) -> list[str]:
    if not found.has_several_days or len(found.runs) == len(found.days):
        return []
    cause = "has a single time, or no density at an end,"
    if not found.runs:
        raise InputError(f"{name} {cause} on every day; remove measured.daily, or skip that end")
    dates = [d.date or f"day {k + 1}" for k, d in enumerate(found.days) if d not in found.runs]
    more = f" and {len(dates) - 5:,} more" * (len(dates) > 5)
    return [f"{cause} on {', '.join(dates[:5])}{more}; such a day is neither run nor scored"]


def _pauses(found: Measurements, readings: Readings) -> list[str]:
    if not (absent := found.absent_times).any():
        return []
    line = readings.lines[np.argmax(absent) + 1].max()
    return [
        f"has times without any row: {np.count_nonzero(absent):,} of its steps are long, up to "
        f"{absent.max() + 1:,} times the usual one"
        + (f", before {readings.where(line)}" if line else "")
        + "; measured.daily = true runs each day alone"
        * (len(found.days) > 1 and not found.is_daily)
    ]


def _check_unstated_units(readings: Readings, t: Reals) -> None:
    units, length = readings.conversion.units, np.ptp(readings.span)
    if not units:
        return
    for name, kind, size, what, unit, (least, most), example in (
        ("x", "length", length, "stations span", "m", (SHORTEST_ROAD, LONGEST_ROAD), 'x = "km"'),
        ("time", "time", np.diff(t).min(), "times step by", "s", (0, LONGEST_STEP), 't = "ms"'),
    ):
        if (
            name not in readings.conversion.stated
            and not least <= size * factor(units[kind], unit) <= most
        ):
            raise InputError(
                f"{name} states no unit, so the {what} {size:g} {units[kind]}; "
                f"state its unit, as in measured.units = {{ {example} }}"
            )


def _check_axes(x: Reals, t: Reals) -> None:
    if len(t) < 2:
        raise InputError("all rows have the same time; give more times, or use it as initial.file")
    for name, axis in (("positions", x), ("times", t)):
        if np.diff(axis).min() <= 1e-12 * np.abs(axis).max():
            raise InputError(f"two {name} differ only by rounding; write them alike")
