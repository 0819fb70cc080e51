"""The rows of a table, a block at a time, so that millions of cells are never held as text."""

import contextlib
import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi_traffic.errors import InputError
from mpi_traffic.measurements.header import (
    LINES_SEARCHED,
    LONGEST_LINE,
    Header,
    Vocabulary,
    bare,
    find_header,
    split_cells,
)
from mpi_traffic.measurements.marks import COMMENT_MARKS, is_comment, is_error_value
from mpi_traffic.measurements.text import read_text

BLOCK_CHARACTERS = 2**16
CHARACTERS_SEARCHED = 1_000_000


@dataclass(frozen=True)
class Block:
    """Some rows: the line of each in the file, and their cells by the name of the column."""

    lines: list[int]
    cells: dict[str, Sequence[str]]


@dataclass(frozen=True)
class Table:
    text: str
    header: Header
    start: int  # of the data in the text
    notices: tuple[str, ...]

    def blocks(self, wanted: Sequence[str]) -> Iterator[Block]:
        """The rows, with those of the wanted columns that the table has."""
        header = self.header
        for name in wanted:
            if header.names.count(name) > 1:
                raise InputError(f"line {header.line}: two columns could be {name}; rename one")
        places = {name: header.names.index(name) for name in wanted if name in header.names}
        start, first = self.start, header.last_line + 1
        while start < len(self.text):
            stop = self.text.find("\n", start + BLOCK_CHARACTERS)
            stop = len(self.text) if stop < 0 else stop
            lines = self.text[start:stop].split("\n")
            numbers, rows = _rows(lines, first, header)
            if rows:
                columns = list(zip(*rows, strict=True))
                yield Block(numbers, {name: columns[place] for name, place in places.items()})
            start, first = stop + 1, first + len(lines)


@contextlib.contextmanager
def open_table(path: Path, vocabulary: Vocabulary, largest: int) -> Iterator[Table]:
    """A refusal raised within gains the file's name, and its encoding if that may be to blame."""
    text, assumption = read_text(path, largest)
    lines = text[:CHARACTERS_SEARCHED].split("\n")[:LINES_SEARCHED]
    notices = assumption
    try:
        header = find_header(lines, vocabulary)
        # Only names and units can change their meaning with the code page, and stay readable.
        if all(line.isascii() for line in lines[header.line - 1 : header.last_line]):
            notices = ()
        start = sum(len(line) + 1 for line in lines[: header.last_line])
        yield Table(text, header, start, notices)
    except InputError as error:
        doubts = notices if str(error).isascii() else assumption
        raise InputError(". ".join([f"{path}, {error}", *doubts])) from None


def _rows(lines: list[str], first: int, header: Header) -> tuple[list[int], list[list[str]]]:
    """The lines that hold data, each with as many cells as the header has."""
    if max(map(len, lines)) > LONGEST_LINE:
        number = first + [len(line) > LONGEST_LINE for line in lines].index(True)
        raise InputError(f"line {number}: longer than {LONGEST_LINE:,} characters; shorten it")
    width, numbers, rows = len(header.names), [], []
    for number, cells in enumerate(_split(lines, header.delimiter), start=first):
        if len(cells) != width or not cells[0][:1].isalnum():
            cells = [bare(cell) for cell in cells]
            if not any(cells) or is_comment(lines[number - first], cells):
                continue
            if len(cells) < width and lines[number - first].count('"') % 2:
                raise InputError(
                    f"line {number}: a quote is not closed; close it, or remove the line break "
                    "from that cell"
                )
            cells = _fitted(cells, number, header)
        numbers.append(number)
        rows.append(cells)
    return numbers, rows


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    with contextlib.suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if len(rows) == len(lines):
            return rows
    # A quote that is never closed must not swallow the lines below it.
    return [split_cells(line, delimiter) for line in lines]


def _fitted(cells: list[str], number: int, header: Header) -> list[str]:
    width = len(header.names)
    extra = next(filter(None, cells[width:]), "")
    if extra and (not extra.startswith(COMMENT_MARKS) or is_error_value(extra)):
        raise InputError(
            f"line {number}: {len(cells)} values under {width} column names; "
            "name every column, and separate columns by semicolons if numbers have commas"
        )
    if header.delimiter == " " and len(cells) < width:
        raise InputError(f"line {number}: a value is missing; fill it in or delete the row")
    return (cells + [""] * width)[:width]
