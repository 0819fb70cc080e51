"""The cells of a table as texts, and as numbers with one decimal mark throughout."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.header import bare
from mpi_traffic.measurements.marks import NUMBER, is_gap
from mpi_traffic.measurements.request import Where

LARGEST = 1e100
# These search a whole column at once, with a line end before and after every cell.
NOT_A_NUMBER = re.compile(rf"\n(?!{NUMBER.pattern}\n)([^\n]*)(?=\n)")
THOUSANDS = re.compile(r"(?<=\d)[\xa0\u202f\u2009'’](?=\d{3}(?!\d))")  # that can be nothing else
SURELY_DECIMAL = re.compile(r"[.,](?!\d{3}\n)|\n[+-]?(?:0\d*|\d{4,})?[.,]")


def cell_text(value: Any) -> str:
    """What a workbook or a DataFrame holds, as a text file would have it."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    if isinstance(value, bytes):  # Some databases store text so in Parquet.
        value = value.decode(errors="replace")
    return "" if value is None else " ".join(str(value).splitlines())


def distinct(column: pd.Series) -> tuple[pd.Series, Integers]:
    """Each text once, under the line that first has it, and for each row which one it has.

    Detectors repeat few values, so all further work on text is done on these.
    """
    try:
        codes, values = pd.factorize(column)
        if codes.min(initial=0) < 0:  # Slower, so only where a DataFrame has missing values.
            codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # The cells of a DataFrame or of Parquet may hold lists.
        codes, values = pd.factorize(column.map(str))
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    pairs = zip(values.tolist(), pd.isna(values).tolist(), strict=True)
    texts = ["" if absent else bare(cell_text(value)) for value, absent in pairs]
    return pd.Series(texts, column.index[first], dtype=object), codes


class NumberReader:
    """Reads the columns of one table, and remembers what they show of its decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._mark = ""
        self._first_marked = ""
        self._surely_decimal = False

    def read(
        self, name: str, column: pd.Series, gaps: bool = False, where: Where = "line {}".format
    ) -> Reals:
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, na_value=np.nan)
            if ((np.abs(values) < LARGEST) | (gaps & np.isnan(values))).all():
                return values
        cells, codes = distinct(column)

        def refusal(row: int) -> InputError:
            cell, line = cells.iloc[row], where(cells.index[row])
            cause = f"{cell[:40]!r} is not a plain number" if cell else "is missing"
            return InputError(f"{line}: {name} {cause}; correct it or delete the row")

        def tidied(found: re.Match[str]) -> str:
            if NUMBER.fullmatch(cell := THOUSANDS.sub("", found[1]).replace("−", "-")):
                return f"\n{cell}"
            if gaps and is_gap(cell):
                return "\nnan"
            raise refusal(found.string.count("\n", 0, found.start()))

        text = NOT_A_NUMBER.sub(tidied, "\n".join(["", *cells.tolist(), ""]))
        self._note_marks(name, text, lambda row: where(cells.index[row]))
        values = np.fromiter(map(float, text.replace(",", ".").split()), float, len(cells))
        if (too_large := np.abs(values) >= LARGEST).any():
            raise refusal(int(np.argmax(too_large)))
        return values[codes]

    def refuse_doubt(self) -> None:
        if self.doubt:
            raise InputError(
                f"{self.doubt} may be a fraction or thousands; write numbers like 1250 or 1.25, "
                "in columns separated by commas"
            )

    @property
    def doubt(self) -> str | None:
        """Where the mark may separate thousands, if no number in the table rules that out."""
        usual_point = self._mark == "." and self._delimiter != ";"
        return None if not self._mark or self._surely_decimal or usual_point else self._first_marked

    def _note_marks(self, name: str, text: str, line_of: Where) -> None:
        for place, mark in sorted((text.find(mark), mark) for mark in ".,"):
            if place < 0 or mark == self._mark:
                continue
            row = text.count("\n", 0, place) - 1
            where = f"{line_of(row)}: {name} {text.split()[row][:40]!r}"
            if self._mark:
                raise InputError(
                    f"{where} has '{mark}' where {self._first_marked} has '{self._mark}'; "
                    "use one decimal mark and no thousands separator"
                )
            self._mark, self._first_marked = mark, where
        self._surely_decimal = self._surely_decimal or bool(SURELY_DECIMAL.search(text))
