"""A column of times: numbers, clock times, dates or intervals, with or without zones."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements import dates
from mpi_traffic.measurements.days import DAY, HOUR, NO_YEAR, Calendar
from mpi_traffic.measurements.marks import NUMBER
from mpi_traffic.measurements.numbers import NumberReader, distinct
from mpi_traffic.measurements.request import Request, Where

ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
ZONES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
STAMP = (
    r"^(?:(?P<date>[^:]{3,40}?)(?:t|,? |_))??"
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?P<fraction>[.,]\d{1,9})?"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{'|'.join(ZONES)}|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?$"
)
COMPACT = re.compile(r"^(\d{8}t\d\d)(\d\d)(\d\d)?")
INTERVAL = re.compile(r"(.{0,40}?)(\d\d?):(\d\d)((?::\d\d)?) ?[-–] ?(\d\d?):(\d\d)(?::\d\d)?")
MOST_ZONES = 2  # of one place: in summer and in winter


class Times(NamedTuple):
    moments: Reals  # seconds by a clock, or else the file's numbers
    texts: pd.Series  # the same as written
    of_row: Integers  # the place of each row in those
    calendar: Calendar | None


def read_times(
    rows: pd.DataFrame,
    detector: Integers,
    unit: str,
    numbers: NumberReader,
    request: Request,
    where: Where,
) -> Times:
    """From the columns "time" and "date". Each detector's rows tell what order the times have."""
    request = _with_date_alone(request)
    texts, of_row = distinct(rows["time" if "time" in rows else "date"])
    is_clock = request.time_format or request.date_format or {"time", "date"} <= set(rows)
    if not is_clock and NUMBER.fullmatch(texts.iloc[0].replace("−", "-")):
        return Times(
            _plain(texts, "time" in rows and not unit, numbers, where), texts, of_row, None
        )
    in_minutes = bool(re.fullmatch(r"m(m|in)?[: ]s(s|ec)?", unit.lower()))
    stamps = _stamps(texts, in_minutes, request, where)
    if {"time", "date"} <= set(rows) and (stamps["date"] == "").any():
        days, day_of_row = distinct(rows["date"])
        pairs, of_row = distinct(pd.Series(day_of_row * len(texts) + of_row, rows.index))
        day, time = np.divmod(pairs.to_numpy(int), len(texts))
        stamps, texts = stamps.iloc[time].set_axis(pairs.index), texts.iloc[time]
        texts = pd.Series(days.to_numpy()[day] + " " + texts.to_numpy(), pairs.index, dtype=object)
        stamps["date"] = stamps["date"].where(stamps["date"] != "", days.to_numpy()[day])
    has_date, has_zone = stamps["date"] != "", stamps["zone"].notna()
    if (unlike := (has_date != has_date.iloc[0]) | (has_zone != has_zone.iloc[0])).any():
        raise InputError(
            f"{where(unlike.idxmax())}: time {texts[unlike].iloc[0][:80]!r} is not written like "
            f"{texts.iloc[0][:80]!r}; give all times a date or none, and all a zone or none"
        )
    zone = stamps["zone"].fillna(0).to_numpy()
    seconds = (stamps["seconds"].to_numpy() - zone) + stamps["fraction"].to_numpy()
    first, doubt = None, ""
    if has_date.iloc[0]:
        day_numbers, first, doubt = dates.read_dates(stamps["date"], request.date_format, where)
        seconds = seconds + DAY * day_numbers
    elif not in_minutes and np.ptp(seconds) < DAY:
        seconds = _across_midnight(seconds, of_row, detector)
    times = Times(seconds, texts, of_row, Calendar(seconds + zone, first, doubt=doubt))
    if request.timezone:
        return _in_zone(times, request.timezone, has_zone.iloc[0], detector, where)
    return times


def _with_date_alone(request: Request) -> Request:
    """A `date_format` may go on with the time of day, as the column does."""
    whole = request.date_format or ""
    if not (time := re.search("[ Tt_,]*%[HIT]", whole)):
        return request
    is_usual = re.match(r"[ Tt_,]+%([HI]:|T)", whole[time.start() :])
    time_format = request.time_format or (None if is_usual else whole)
    return replace(request, date_format=whole[: time.start()] or None, time_format=time_format)


def _stamps(texts: pd.Series, in_minutes: bool, request: Request, where: Where) -> pd.DataFrame:
    """The date as text, and in seconds the time of day, its fraction, and the zone's offset."""
    plain = _formatted(texts, request.time_format, where) if request.time_format else texts.tolist()
    plain = [" ".join(text[:80].lower().replace("'", "").split()) for text in plain]
    plain = [t if ":" in t else _with_colons(t, request.date_format) for t in plain]
    found = pd.Series(_starts_of_intervals(plain), texts.index, dtype=object).str.extract(STAMP)
    hour, minute, second = (found[part].astype(float) for part in ("hour", "minute", "second"))
    short, half = second.isna(), found["half"].notna()
    latest = np.where(half, 12, np.where(~short & found["date"].isna(), np.inf, 24))
    wrong = hour.isna() | (~(short & in_minutes) & (hour > latest))
    if (wrong := wrong | (found["fraction"].notna() & short & (not in_minutes))).any():
        line, text = where(wrong.idxmax()), texts[wrong].iloc[0]
        if not text:
            raise InputError(f"{line}: time is missing; correct it or delete the row")
        raise InputError(
            f"{line}: time {text[:40]!r} cannot be read; delete a row that is no measurement, "
            "write all times as numbers or all like 05:50, 05:50:30 or 2024-03-01 05:50, "
            "or set measured.time_format"
        )
    hour = hour.where(~half, hour % 12 + 12 * (found["half"] == "p"))
    seconds = hour * HOUR + minute * 60 + second.fillna(0)
    offsets = {zone: _offset(zone) for zone in found["zone"].dropna().unique()}
    return (
        found[["date"]]
        .fillna("")
        .assign(
            seconds=seconds.where(~(short & in_minutes), seconds / 60),
            fraction=[
                float(text.replace(",", ".")) for text in found["fraction"].fillna("0").tolist()
            ],
            zone=found["zone"].map(offsets).astype(float),
        )
    )


def _with_colons(text: str, date_format: str | None) -> str:
    """Spreadsheets leave out the time at midnight, and ISO 8601 may leave out the colons."""
    if found := COMPACT.match(text):
        return f"{found[1]}:{found[2]}:{found[3] or '00'}{text[found.end() :]}"
    return f"{text} 0:00" if date_format or dates.DATE.fullmatch(text) else text


def _offset(zone: str) -> float:
    if zone in ZONES:
        return ZONES[zone] * HOUR
    zone = zone.lstrip("utcgm").replace(":", "")
    return int(zone[:3]) * HOUR + int(zone[0] + (zone[3:] or "0")) * 60


def _formatted(texts: pd.Series, form: str, where: Where) -> list[str]:
    """Times in the user's format, written out in a usual one."""
    if form == "%s":
        seconds = pd.to_numeric(texts, errors="coerce")
        found = pd.to_datetime(seconds.where(seconds.between(0, 9e9)), unit="s")
    else:
        found = dates.parsed(texts, form, "measured.time_format")
    if (wrong := found.isna()).any():
        raise InputError(
            f"{where(wrong.idxmax())}: time {texts[wrong].iloc[0][:40]!r} is not written as "
            f"measured.time_format = {form!r} says; correct one of them"
        )
    has_date, zone = re.search("%[djs]", form), "Z" if re.search("%[zZs]", form) else ""
    written = np.datetime_as_string(found.to_numpy("datetime64[us]")).tolist()
    return [text[0 if has_date else 11 :] + zone for text in written]


def _starts_of_intervals(texts: list[str]) -> list[str]:
    """06:00-06:05 looks like a time with a zone. It is an interval if that "zone" moves on."""
    matches = [INTERVAL.fullmatch(text) if text.count(":") > 1 else None for text in texts]
    spans = {(int(m[2]) * 60 + int(m[3]), int(m[5]) * 60 + int(m[6])) for m in matches if m}
    ends, lengths = {end for _, end in spans}, {(end - start) % 1440 for start, end in spans}
    is_undated = not any(m[1] for m in matches if m)
    if len(ends) > MOST_ZONES or (len(ends) > 1 and (len(lengths) == 1 or is_undated)):
        return [t[: m.end(4)] if m else t for m, t in zip(matches, texts, strict=True)]
    return texts


def _in_zone(times: Times, zone: str, have_zones: bool, detector: Integers, where: Where) -> Times:
    calendar, key = times.calendar, f"measured.timezone = {zone!r}"
    if not calendar or not calendar.first or calendar.first.year in NO_YEAR or calendar.doubt:
        raise InputError(f"{key} needs whole dates; remove it, or set measured.date_format")
    midnight, second = pd.Timestamp(calendar.first), pd.Timedelta(1, "s")
    shown = midnight + pd.to_timedelta((times.moments * 1e6).round().astype("timedelta64[us]"))
    if have_zones:
        clock = (shown.tz_localize("UTC").tz_convert(zone).tz_localize(None) - midnight) / second
        return times._replace(calendar=Calendar(clock.to_numpy(), calendar.first))
    early, late = (
        (shown.tz_localize(zone, np.full(len(shown), summer), "NaT").tz_convert(None) - midnight)
        / second
        for summer in (True, False)
    )
    if (skipped := np.isnan(early)).any():
        line, text = next(times.texts[skipped].items())
        raise InputError(f"{where(line)}: the clocks skipped {text!r} where {key}; correct it")
    # In the hour that autumn repeats, a detector's second row of a time is the later one.
    is_falling = times.moments[times.of_row[0]] > times.moments[times.of_row[-1]]
    pairs = pd.Series(detector * len(shown) + times.of_row)
    is_late = pairs.duplicated("last" if is_falling else "first").to_numpy()
    used, of_row = np.unique(times.of_row + len(shown) * is_late, return_inverse=True)
    spelling = used % len(shown)
    moments = np.concatenate([early, late])[used]
    return Times(moments, times.texts.iloc[spelling], of_row, calendar.part(spelling))


def _plain(texts: pd.Series, lacks_unit: bool, numbers: NumberReader, where: Where) -> Reals:
    compact = texts.str.fullmatch(r"0\d{3}(\d\d)?|20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d(\d\d)?")
    if compact.any():
        raise InputError(
            f"{where(compact.idxmax())}: time {texts[compact].iloc[0]!r} may be a number or a "
            'clock time; write it like 550 or 05:50, or set measured.time_format, as in "%H%M"'
        )
    moments = numbers.read("time", texts, where=where)
    if lacks_unit and len(times := np.unique(moments)) > 1:
        _check_not_days(times)
        _check_not_hours_and_minutes(times)
    return moments


def _check_not_days(times: Reals) -> None:
    """A spreadsheet that loses a format writes dates as days since 1900, and 06:00 as 0.25."""
    step, minutes = np.diff(times).min(), times * 1440
    are_dates = 30_000 < times[0] < 70_000 and step < 0.1
    are_round = np.allclose(times, times.round(4), rtol=0, atol=1e-9)
    are_whole_minutes = times[0] > 0 and np.allclose(minutes, minutes.round(), rtol=0, atol=1e-3)
    if are_dates or (are_whole_minutes and times[-1] < 1 and step < 0.011 and not are_round):
        raise InputError(
            f"times such as {times[1]:.12g} look like a spreadsheet's days; "
            'state their unit, as in measured.units = { t = "day" }'
        )


def _check_not_hours_and_minutes(times: Reals) -> None:
    """1155 and 1200, or 11.55 and 12.00, are one step apart only as clock times."""
    digits = (100 * times if times[-1] <= 24 else times).round(6)
    if times[0] < 0 or digits[-1] > 2400 or (digits % 1).any() or (digits % 100 >= 60).any():
        return
    steps, new_hour = np.diff(digits // 100 * 60 + digits % 100), np.diff(digits // 100) > 0
    if 0 < new_hour.sum() < len(steps) and steps[new_hour].min() == steps[~new_hour].min():
        before, after = times[np.argmax(new_hour) :][:2]
        raise InputError(
            f"times step from {before:g} to {after:g} as a clock does; "
            'write them like 11:55, state their unit, or set measured.time_format, as in "%H%M"'
        )


def _across_midnight(seconds: Reals, time_of_row: Integers, station_of_row: Integers) -> Reals:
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
