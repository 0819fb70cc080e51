"""One table: its header, and its rows as pandas reads them, each under the number of its line."""

import contextlib
import io
import re
import string
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mpi_traffic.errors import InputError
from mpi_traffic.measurements import header as headers
from mpi_traffic.measurements.header import LONGEST_LINE, Header, NoHeader, Vocabulary
from mpi_traffic.measurements.marks import COMMENT_MARKS, is_comment, is_error_value
from mpi_traffic.measurements.text import Text

CHARACTERS_SEARCHED = 1_000_000
STARTS_OF_A_ROW = list(f"{string.ascii_letters}{string.digits}-.".encode())


@dataclass(frozen=True)
class Table:
    name: str
    header: Header
    vocabulary: Vocabulary
    cells: Callable[[list[int]], pd.DataFrame]  # of the columns in these places, in their order
    assumption: tuple[str, ...] = ()  # of its encoding

    @property
    def notices(self) -> tuple[str, ...]:
        """Only names and units can change their meaning with the code page, and stay readable."""
        return () if "".join(self.header.cells + self.header.units).isascii() else self.assumption

    def rows(self, wanted: Sequence[str], **others: int) -> pd.DataFrame:
        """Those of the wanted columns that the table has, and those in the other places."""
        header = self.header
        for name in wanted:
            if header.names.count(name) > 1:
                raise InputError(
                    f"line {header.line}: two columns could be {name}; name one, or rename the "
                    f"other. {self.vocabulary.advice(header, name)}"
                )
        places = {n: header.names.index(n) for n in wanted if n in header.names} | others
        found = self.cells(sorted(set(places.values())))
        empty = found
        for place in found:
            empty = empty[empty[place].eq("") | empty[place].isna()]
        found = found.drop(index=empty.index) if len(empty) else found
        return pd.DataFrame({name: found[place] for name, place in places.items()}, copy=False)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """A refusal raised within gains the name, and the encoding if that may be to blame."""
        try:
            yield
        except InputError as error:
            doubts = self.notices if str(error).isascii() else self.assumption
            raise InputError(". ".join([f"{self.name}, {error}", *doubts])) from None


def of_frame(
    name: str, cells: list[str], read: Callable[[list[int]], pd.DataFrame], vocabulary: Vocabulary
) -> Table:
    """Its rows are numbered as if it were written out under one line of names."""

    def numbered(places: list[int]) -> pd.DataFrame:
        frame = read(places).set_axis(places, axis=1)
        return frame.set_axis(pd.RangeIndex(2, len(frame) + 2))

    header = vocabulary.header([cell[:LONGEST_LINE] for cell in cells])
    if not vocabulary.suffices(header.names):
        raise _no_header(name, header, vocabulary)
    return Table(name, header, vocabulary, numbered)


def of_text(name: str, text: Text, vocabulary: Vocabulary, most_lines: int) -> Table:
    if text.content.count("\n") > most_lines + headers.LINES_SEARCHED:
        raise InputError(f"{name} has over {most_lines:,} lines; keep fewer rows")
    lines = text.content[:CHARACTERS_SEARCHED].split("\n")[: headers.LINES_SEARCHED]
    header = headers.find_header(lines, vocabulary)
    if header is None:
        raise _no_header(name, headers.nearest_miss(lines, vocabulary), vocabulary, text.assumption)
    start = sum(len(line) + 1 for line in lines[: header.last_line]) - 1

    def cells(places: list[int]) -> pd.DataFrame:
        names = header.delimiter.join(map(str, range(len(header.names))))
        frame = pd.read_csv(
            io.BytesIO(names.encode() + _regular(text.content[start:].rstrip("\n"), header)),
            sep=header.delimiter,
            usecols=places,
            dtype=object,  # As categories, 0559 would come back as the number 559.
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
        first = header.last_line + 1
        return frame.set_axis(places, axis=1).set_axis(pd.RangeIndex(first, first + len(frame)))

    return Table(name, header, vocabulary, cells, text.assumption)


def _no_header(
    name: str, miss: Header | None, vocabulary: Vocabulary, doubts: tuple[str, ...] = ()
) -> NoHeader:
    complaint = f"{name}, line 1: no header names the columns {vocabulary.needs}"
    return NoHeader(". ".join([complaint, *doubts, *([vocabulary.advice(miss)] if miss else [])]))


def _regular(text: str, header: Header) -> bytes:
    """Lines that are empty or have one cell for each name. pandas would misread or cut others."""
    mark, width = header.delimiter, len(header.names)
    if mark == " ":
        text = re.sub(r"[^\S\n]+", " ", text).replace("\n ", "\n").replace(" \n", "\n").rstrip(" ")
    if _is_plain(data := text.encode(), mark, width):
        return data
    cell = f'[^{mark}\n"]*+'
    if '"' in text:
        cell = f'(?:{" *+" * (mark != " ")}"[^\n"]*+"|){cell}'
    plain_row = f"""(?=[ "'{mark}]*+[-+\\w])""" + f"[{mark}]".join([cell] * width)

    def mended(found: re.Match[str]) -> str:
        try:
            return "\n" + _mended(found[1], header)
        except InputError as error:
            line = header.last_line + 1 + text.count("\n", 0, found.start())
            raise InputError(f"line {line}: {error}") from None

    return re.sub(f"\n(?!{plain_row}(?![^\n]))([^\n]+)", mended, text).encode()


def _is_plain(data: bytes, mark: str, width: int) -> bool:
    """Most files have no comment, quote or stray cell, and that is far quicker to see."""
    marks = data.translate(None, bytes(set(range(256)) - set(f'\n"{mark}'.encode())))
    if marks != f"\n{mark * (width - 1)}".encode() * (len(marks) // width):
        return False
    letters = np.frombuffer(data, np.uint8)
    return bool(np.isin(letters[1:][letters[:-1] == ord("\n")], STARTS_OF_A_ROW).all())


def _mended(line: str, header: Header) -> str:
    if len(line) > LONGEST_LINE:
        raise InputError(f"longer than {LONGEST_LINE:,} characters; shorten it")
    cells, width = headers.split_cells(line, header.delimiter), len(header.names)
    if not any(cells) or is_comment(line, cells) or line.strip() == "```":
        return ""
    if len(cells) < width and line.count('"') % 2:
        raise InputError("a quote is not closed; close it, or remove the line break from that cell")
    extra = next(filter(None, cells[width:]), "")
    if extra and (not extra.startswith(COMMENT_MARKS) or is_error_value(extra)):
        raise InputError(
            f"{len(cells)} values under {width} column names; "
            "name every column, and separate columns by semicolons if numbers have commas"
        )
    if header.delimiter == " " and len(cells) < width:
        raise InputError("a value is missing; fill it in or delete the row")
    return header.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells[:width])
