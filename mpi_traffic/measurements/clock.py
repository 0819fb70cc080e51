"""Clock times and dates, as seconds since the first of them."""

import datetime
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError

HOUR, DAY = 3600, 86400
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
STAMP = re.compile(
    r"(?:(?P<date>[^:]{6,30}?)(?:t|,? |_))?"
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?P<fraction>[.,]\d{1,9})?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
DATE = re.compile(r"(\w{1,9})([-/. ]) ?(\w{1,9})(?:[-/.,] ?| )(\d{1,4})|(\d{4})()(\d\d)(\d\d)")
INTERVAL = re.compile(r"(.{0,40}\d:\d\d) ?[-–] ?(\d\d?:\d\d(?::\d\d)?)")
MOST_ZONES = 2  # of one place: in summer and in winter


class Stamp(NamedTuple):
    date: str  # empty if there is none
    seconds: float  # since midnight, in UTC if it has a zone
    has_zone: bool


def read_stamps(first_lines: Mapping[str, int], in_minutes: bool) -> tuple[Reals, bool]:
    """Seconds since some midnight for each text, and whether they are only times of day.

    `in_minutes` says that 05:50 means minutes and seconds.
    """
    moments = zip(_starts_of_intervals(list(first_lines)), first_lines.values(), strict=True)
    stamps = [_stamp(text, line, in_minutes) for text, line in moments]
    dates: dict[str, int] = {}
    for stamp, (text, line) in zip(stamps, first_lines.items(), strict=True):
        dates.setdefault(stamp.date, line)
        if (bool(stamp.date), stamp.has_zone) != (bool(stamps[0].date), stamps[0].has_zone):
            raise InputError(
                f"line {line}: time {text!r} is not written like {next(iter(first_lines))!r}; "
                "give all times a date or none, and all a zone or none"
            )
    seconds = np.array([stamp.seconds for stamp in stamps])
    if not stamps[0].date:
        return seconds, bool(not in_minutes and np.ptp(seconds) < DAY)
    days = _days(dates)
    return seconds + DAY * np.array([days[stamp.date] for stamp in stamps]), False


def _starts_of_intervals(texts: list[str]) -> list[str]:
    """06:00-06:05 looks like a time with a zone. It is an interval if that "zone" moves on."""
    matches = [INTERVAL.fullmatch(text.strip()) for text in texts]
    if len({found[2] for found in matches if found}) <= MOST_ZONES:
        return texts
    return [found[1] if found else text for found, text in zip(matches, texts, strict=True)]


def _stamp(text: str, line: int, in_minutes: bool) -> Stamp:
    plain = " ".join(text[:80].lower().replace("'", "").split())
    if DATE.fullmatch(plain):  # Spreadsheets leave out the time at midnight.
        return Stamp(plain, 0.0, False)
    found = STAMP.fullmatch(plain)
    if not found or (found["fraction"] and not (found["second"] or in_minutes)):
        raise _unreadable(text, line)
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if in_minutes and not found["second"]:
        hour, minute, second = 0, hour, minute
    is_elapsed = found["second"] and not found["date"]
    if hour > (12 if found["half"] else np.inf if is_elapsed else 24):
        raise _unreadable(text, line)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    zone = (found["zone"] or "").replace(":", "")
    if zone.startswith(("+", "-")):
        minute -= int(zone[:3]) * 60 + int(zone[0] + (zone[3:] or "0"))
    fraction = float((found["fraction"] or "0").replace(",", "."))
    return Stamp(found["date"] or "", hour * HOUR + minute * 60 + second + fraction, bool(zone))


def _unreadable(text: str, line: int) -> InputError:
    if not text.strip():
        return InputError(f"line {line}: time is missing; correct it or delete the row")
    return InputError(
        f"line {line}: time {text[:40]!r} cannot be read; write all times as numbers, "
        "or all like 05:50, 05:50:30 or 2024-03-01 05:50"
    )


def _days(first_lines: Mapping[str, int]) -> dict[str, int]:
    """Days since the first date. 01/02/2024 is read whichever way suits all the dates."""
    readings, failures = [], []
    for day_first in (True, False):
        days = {date: _day(date, day_first) for date in first_lines}
        if wrong := [date for date, day in days.items() if not day]:
            failures.append((first_lines[wrong[0]], wrong[0]))
        else:
            first = min(days.values())
            readings.append({date: day - first for date, day in days.items()})
    if not readings:
        line, date = max(failures)
        raise InputError(f"line {line}: {date!r} is not a date; write dates like 2024-03-01")
    for date, line in first_lines.items():
        if readings[0][date] != readings[-1][date]:
            raise InputError(
                f"line {line}: the date {date!r} may have the day or the month first; "
                "write dates like 2024-03-01"
            )
    return readings[0]


def _day(date: str, day_first: bool) -> int:
    """The number of the day in the calendar, or 0 if there is no such day."""
    if not (found := DATE.fullmatch(date)):
        return 0
    first, separator, second, third = (part for part in found.groups() if part is not None)
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (first.isdigit() and (day_first or separator == ".")):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except ValueError:
        return 0


def across_midnight(seconds: Reals, time_of_row: Integers, station_of_row: Integers) -> Reals:
    """Times of day, with a day added to those that come after a midnight.

    The order of each station's rows tells where the record begins, or else a pause of over half
    a day in times that run up to midnight and on from it.
    """
    times = np.unique(seconds)
    if len(times) < 2:
        return seconds
    pauses, at_midnight = np.diff(times), times[0] + DAY - times[-1]
    after_longest = times[np.argmax(pauses) + 1]
    by_station = np.argsort(station_of_row, kind="stable")
    same_station = np.diff(station_of_row[by_station]) == 0

    def from_start(start: float) -> Reals:
        return seconds + DAY * (seconds < start)

    def is_in_order(start: float) -> bool:
        steps = np.diff(from_start(start)[time_of_row[by_station]])[same_station]
        return bool((steps >= 0).all() or (steps <= 0).all())

    if pauses.max() > DAY / 2 and at_midnight <= HOUR:
        return from_start(after_longest)
    if at_midnight > DAY / 2 or is_in_order(times[0]):
        return seconds
    for start in (seconds[time_of_row[0]], after_longest):
        if is_in_order(start):
            return from_start(start)
    if at_midnight >= pauses.max():
        return seconds
    raise InputError(
        "the clock times may or may not run past midnight; add dates, or sort the rows by time"
    )
