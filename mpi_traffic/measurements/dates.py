"""Dates as days since the first of them. What can be read in two ways is refused."""

import datetime
import re

import pandas as pd

from mpi_traffic.arrays import Integers
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements.days import NO_YEAR
from mpi_traffic.measurements.numbers import distinct
from mpi_traffic.measurements.request import Where

DATE = re.compile(r"\w{1,9}[-/. ] ?\w{1,9}(?:[-/.,] ?| )\d{1,4}|\d{8}")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
MIDNIGHT = re.compile(r"[ t]0?0:00(:00)?$")
# A point stands for itself, as dates with points never begin with the month.
SURE = ("%Y %m %d", "%Y.%m.%d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d.%m.%Y")
ORDERS = (
    ("%d %m %Y", "%d %m %y", "%d.%m.%y", "%d %b %y", "%b %d %y"),
    ("%m %d %Y", "%m %d %y", "%d.%m.%y", "%d %b %y", "%b %d %y"),
    ("%y %m %d", "%y.%m.%d"),
)
NEARLY_A_YEAR = 360
REMEDY = 'write dates like 2024-03-01, or set measured.date_format, as in "%d/%m/%Y"'


def parsed(texts: pd.Series, form: str, key: str) -> pd.Series:
    """NaT where a text does not fit. A time with a zone is given in UTC."""
    try:
        for year in ("",) if re.search("%[yYG]", form) else (f" {year}" for year in NO_YEAR):
            whole = form + " %Y" * bool(year)
            found = pd.to_datetime(texts + year, format=whole, errors="coerce", utc=True)
            if found.notna().all():
                break
    except (ValueError, re.error) as error:
        raise refusal(key, form, f'is no format ({error}); write one like "%d/%m/%Y"') from None
    # pandas takes "now" and "today" for times, whatever the format.
    return found.dt.tz_localize(None).where(
        texts.str.contains(r"\d") & found.dt.year.between(1700, 2200)
    )


def read_dates(
    column: pd.Series, form: str | None, where: Where
) -> tuple[Integers, datetime.date, str]:
    """Also the first date, and its text if the ways to read it differ only in that."""
    written, codes = distinct(column)
    texts = written.map(lambda text: MIDNIGHT.sub("", text[:80].lower())).astype(object)
    plain = texts.map(_plain).astype(object)
    if form:
        found = parsed(texts, form, "measured.date_format")
        # A workbook's own dates, and those read by measured.time_format, come in this form.
        readings = [found.fillna(parsed(texts, "%Y-%m-%d", "")) if found.isna().all() else found]
    else:
        sure = _filled(parsed(plain, SURE[0], ""), plain, SURE[1:])
        readings = [_filled(sure, plain, order) for order in ORDERS]
    whole = [reading for reading in readings if reading.notna().all()]
    if not whole:
        line = max(reading.isna().idxmax() for reading in readings)
        remedy = f"correct it, or measured.date_format = {form!r}" if form else REMEDY
        raise InputError(f"{where(line)}: {written[line][:40]!r} is not a date; {remedy}")
    # 24-03-01 and 24-03-02 are a day apart, not a year: no detector is read once a year.
    spans = [(reading.max() - reading.min()).days for reading in whole]
    whole = [r for r, span in zip(whole, spans, strict=True) if span < min(spans) + NEARLY_A_YEAR]
    days = [(reading - reading.min()).dt.days for reading in whole]
    for other in days[1:]:
        if (differs := other != days[0]).any():
            line = differs.idxmax()
            raise InputError(
                f"{where(line)}: the date {written[line]!r} may have the day or the month first; "
                + REMEDY
            )
    doubt = written.iloc[0] if len({reading.min() for reading in whole}) > 1 else ""
    return days[0].to_numpy()[codes], whole[0].min().date(), doubt


def _plain(text: str) -> str:
    words = re.findall(r"[^\W\d_]+|\d+", WEEKDAY.sub("", text))
    has_points = re.match(r"\d+\.", text) and all(map(str.isdigit, words))
    if len(words) == 1 and len(words[0]) != 8:
        return ""
    return ("." if has_points else " ").join(w if w.isdigit() else w[:3] for w in words)


def _filled(found: pd.Series, texts: pd.Series, forms: tuple[str, ...]) -> pd.Series:
    for form in forms:
        found = found.fillna(parsed(texts, form, "")) if found.isna().any() else found
    return found
