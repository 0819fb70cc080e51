"""The calendar of a record: its days, and where a date or a clock time falls in it."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError

HOUR, DAY = 3600, 86400
# For dates that name no year. The second has a 29 February.
NO_YEAR = (1903, 1904)
MOMENT = re.compile(
    r"(?:(?:(?P<year>\d{4})-)?(?P<month>\d\d?)-(?P<day>\d\d?))?[T ]?"
    r"(?:(?<!\d)(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?"
)


class Day(NamedTuple):
    date: str  # as 2019-04-01; as 04-01 if the file has no year; empty if it has no dates
    rows: slice


def parse_moment(text: str) -> tuple[tuple[int, int, int] | None, float | None]:
    """The year (or 0), month and day, and the seconds since midnight, that a user wrote."""
    found = MOMENT.fullmatch(text.strip())
    if not found or not (found["day"] or found["hour"]):
        raise InputError('is not a time; write "2019-04-01", "14:00" or "2019-04-01 14:00"')
    year, month, day, hour, minute, second = (float(part or 0) for part in found.groups())
    return (
        (int(year), int(month), int(day)) if found["day"] else None,
        hour * HOUR + minute * 60 + second if found["hour"] else None,
    )


@dataclass(frozen=True, eq=False)
class Calendar:
    clock: Reals  # for each time, what the local clock shows: seconds since `first` began
    first: datetime.date | None
    day_begins: float = 0.0  # later than midnight if the hours that are kept run across it
    doubt: str = ""  # a date that may have its day or its month first

    def part(self, rows: slice | np.ndarray) -> "Calendar":
        return replace(self, clock=self.clock[rows])

    @property
    def days(self) -> tuple[Day, ...]:
        numbers = np.maximum.accumulate((self.clock - self.day_begins) // DAY)
        starts = np.unique(numbers, return_index=True)[1].tolist()
        return tuple(
            Day(self._date(numbers[start]), slice(start, stop))
            for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=True)
        )

    def _date(self, number: float) -> str:
        if not self.first:
            return ""
        date = self.first + datetime.timedelta(number)
        return date.isoformat()[5 * (self.first.year in NO_YEAR) :]

    def check_dates(self) -> None:
        if self.doubt:
            raise InputError(
                f"needs the date, but {self.doubt!r} can be read in two ways; "
                'set measured.date_format, as in "%d/%m/%Y"'
            )

    def seconds(self, text: str, at_its_end: bool = False) -> float:
        """A user's date or time on this clock. A date alone is the start or the end of its day."""
        date, time = parse_moment(text)
        if date is None:
            assert time is not None
            if np.ptp(self.clock) >= DAY:
                raise InputError("is on several days; add the date, or use measured.hours")
            # The day on which that time is nearest to the record.
            middle = (self.clock.min() + self.clock.max()) / 2
            return time + DAY * round((middle - time) / DAY)
        if not self.first:
            raise InputError("has a date, but the file has none; give a clock time alone")
        self.check_dates()
        year = date[0] if date[0] and self.first.year not in NO_YEAR else self.first.year
        try:
            days = (datetime.date(year, *date[1:]) - self.first).days
        except ValueError:
            raise InputError("is not in the calendar; write year-month-day") from None
        return days * DAY + (self.day_begins + at_its_end * (DAY - 1e-6) if time is None else time)
