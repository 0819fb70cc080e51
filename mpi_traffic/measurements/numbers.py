"""The cells of a table as numbers, with one decimal mark throughout."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.header import bare
from mpi_traffic.measurements.marks import NUMBER

LARGEST = 1e100
# These search a whole column at once, with a line end before and after every cell.
NOT_A_NUMBER = re.compile(rf"\n(?!{NUMBER.pattern}\n)([^\n]*)(?=\n)")
SURELY_DECIMAL = re.compile(r"[.,](?!\d{3}\n)|\n[+-]?(?:0\d*|\d{4,})?[.,]")


class NumberReader:
    """Reads the columns of one table, and remembers what they show of its decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._mark = ""
        self._first_marked = ""
        self._surely_decimal = False

    def read(
        self,
        name: str,
        cells: Sequence[str],
        lines: Sequence[int],
        is_gap: Callable[[str], bool] = lambda cell: False,
    ) -> Reals:
        def refusal(row: int) -> InputError:
            cell = bare(cells[row])
            cause = f"{cell[:40]!r} is not a plain number" if cell else "is missing"
            return InputError(f"line {lines[row]}: {name} {cause}; correct it or delete the row")

        def tidied(found: re.Match[str]) -> str:
            cell = bare(found[1]).replace("−", "-")
            if NUMBER.fullmatch(cell):
                return f"\n{cell}"
            if is_gap(cell):
                return "\nnan"
            raise refusal(found.string.count("\n", 0, found.start()))

        text = NOT_A_NUMBER.sub(tidied, "\n".join(["", *cells, ""]))
        self._note_marks(name, text, lines)
        column = np.fromiter(map(float, text.replace(",", ".").split()), float, len(cells))
        if (too_large := np.abs(column) >= LARGEST).any():
            raise refusal(int(np.argmax(too_large)))
        return column

    @property
    def doubt(self) -> str | None:
        """Where the mark may separate thousands, if no number in the table rules that out."""
        usual_point = self._mark == "." and self._delimiter != ";"
        return None if not self._mark or self._surely_decimal or usual_point else self._first_marked

    def _note_marks(self, name: str, text: str, lines: Sequence[int]) -> None:
        for place, mark in sorted((text.find(mark), mark) for mark in ".,"):
            if place < 0 or mark == self._mark:
                continue
            row = text.count("\n", 0, place) - 1
            where = f"line {lines[row]}: {name} {text.split()[row][:40]!r}"
            if self._mark:
                raise InputError(
                    f"{where} has '{mark}' where {self._first_marked} has '{self._mark}'; "
                    "use one decimal mark and no thousands separator"
                )
            self._mark, self._first_marked = mark, where
        self._surely_decimal = self._surely_decimal or bool(SURELY_DECIMAL.search(text))
