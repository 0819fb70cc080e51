"""The line of a table that names its columns, and what its names and units are."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from mpi_traffic.errors import InputError
from mpi_traffic.measurements.marks import COMMENT_MARKS, NUMBER, is_comment

DELIMITERS = (";", "\t", ",", "|", " ")
BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
WORD = re.compile(r"[^\W_]+")
UNIT_WORDS = {"in", "per", "veh", "vehicles", "lane", "m", "km", "ft", "mi", "s", "h", "hr"}
UNIT_WORDS |= {"mph", "kph", "kmh", "mps", "fps"}
# As in 1/m, km h-1 and veh/5 min.
DIGITS_OF_A_UNIT = re.compile(r"\b1(?=/[a-z])|(?<=[a-z])(?:\^?-1|⁻¹)|(?<=[a-z]/)\d+(?= ?[a-z])")
LINES_SEARCHED, LINES_FOR_A_HINT = 1000, 30
LONGEST_LINE = 100_000
# Within brackets a delimiter separates nothing, so a private character stands in for it.
HIDDEN = {ord(delimiter): 0xF8F0 + k for k, delimiter in enumerate(DELIMITERS)}
SHOWN = {stand_in: delimiter for delimiter, stand_in in HIDDEN.items()}


@dataclass(frozen=True)
class Vocabulary:
    """What one kind of table calls its columns, and which of them it cannot do without."""

    spellings: Mapping[str, Collection[str]]  # of one or two words, in lower case
    suffices: Callable[[Collection[str | None]], bool]
    needs: str  # the same in words, with an example
    unit_words: Collection[str] = frozenset(UNIT_WORDS)
    qualifiers: Collection[str] = ()  # words before a name that do not change its meaning

    def column(self, cell: str) -> tuple[str | None, str]:
        """The column that a cell names, if any, and the unit that it states."""
        words = WORD.findall(BRACKETED.sub("", cell).lower())
        if words and words[0] in self.qualifiers:
            del words[0]
        for count in (2, 1):
            spelling, rest = " ".join(words[:count]), words[count:]
            for name, spellings in self.spellings.items():
                if spelling in spellings and all(word in self.unit_words for word in rest):
                    brackets = [part[1:-1].strip() for part in BRACKETED.findall(cell)]
                    return name, " ".join([*rest, *brackets])
        return None, ""

    def is_units_row(self, cells: list[str]) -> bool:
        text = BRACKETED.sub("", " ".join(cells)).lower()
        words = WORD.findall(DIGITS_OF_A_UNIT.sub("", text))
        return all(word in self.unit_words for word in words)


@dataclass(frozen=True)
class Header:
    line: int
    last_line: int  # before the data: a row of units may follow the names
    delimiter: str
    names: list[str | None]
    units: list[str]
    cells: list[str]  # as written

    def is_called(self, name: str, words: Collection[str]) -> bool:
        """Is there such a column, with one of these words in its cell?"""
        cell = self.cells[self.names.index(name)] if name in self.names else ""
        return any(word in words for word in WORD.findall(cell.lower()))

    def unit(self, name: str) -> str:
        return self.units[self.names.index(name)]


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])
    return [bare(cell) for cell in cells]


def bare(cell: str) -> str:
    return cell.strip().strip("'").strip()


def find_header(lines: list[str], vocabulary: Vocabulary) -> Header:
    """The last line before the numbers that names the columns: a title may mention them too."""
    header, commented = None, False
    for number, line in enumerate(lines, start=1):
        comment = line.lstrip().startswith(COMMENT_MARKS)
        splits = _as_headers(line, number, vocabulary)
        candidate = next((found for found in splits if vocabulary.suffices(found.names)), None)
        if candidate and (commented or not (header and comment)):
            header, commented = candidate, comment
        elif header and not comment and _holds_numbers(line, header.delimiter):
            break
    if header is None:
        hint = _nearest_miss(lines[:LINES_FOR_A_HINT], vocabulary)
        raise InputError(f"line 1: no header names the columns {vocabulary.needs}{hint}")
    return _with_units_rows(header, lines, vocabulary)


def _nearest_miss(lines: list[str], vocabulary: Vocabulary) -> str:
    named = [
        (list(dict.fromkeys(filter(None, found.names))), number)
        for number, line in enumerate(lines, start=1)
        for found in _as_headers(line, number, vocabulary)
    ]
    names, number = max(named, key=lambda pair: len(pair[0]), default=([], 0))
    return f". Line {number} names only {', '.join(names)}" if len(names) > 1 else ""


def _as_headers(line: str, number: int, vocabulary: Vocabulary) -> Iterator[Header]:
    """One for each delimiter that the line has."""
    line = _hidden(line[:LONGEST_LINE]).lstrip("".join(COMMENT_MARKS) + " ")
    for delimiter in filter(line.__contains__, DELIMITERS):
        text = _units_joined(line) if delimiter == " " else line
        cells = [cell.translate(SHOWN) for cell in split_cells(text, delimiter)]
        columns = [vocabulary.column(cell) for cell in cells]
        names, units = [name for name, _ in columns], [unit for _, unit in columns]
        yield Header(number, number, delimiter, names, units, cells)


def _units_joined(line: str) -> str:
    """Between spaces, what stands in brackets is no column: it belongs to the name before it."""
    names: list[list[str]] = []
    for word in line.split():
        if BRACKETED.sub("", word) not in ("", *(() if names else COMMENT_MARKS)):
            names.append([word])
        elif names:
            names[-1].append(word)
    return " ".join(map("".join, names))


def _hidden(line: str) -> str:
    return BRACKETED.sub(lambda part: part[0].translate(HIDDEN), line)


def _holds_numbers(line: str, delimiter: str) -> bool:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in split_cells(line, delimiter)) > 1


def _with_units_rows(header: Header, lines: list[str], vocabulary: Vocabulary) -> Header:
    for number, line in enumerate(lines[header.line :], start=header.line + 1):
        cells = [cell.translate(SHOWN) for cell in split_cells(_hidden(line), header.delimiter)]
        comment = is_comment(line, cells)
        if comment and cells:
            cells[0] = cells[0].lstrip("".join(COMMENT_MARKS) + " ")
            cells = cells[1:] if header.delimiter == " " and not cells[0] else cells
        if not vocabulary.is_units_row(cells) or (comment and len(cells) != len(header.names)):
            if comment:
                continue
            break
        below = [cell.strip("()[] ") for cell in cells] + [""] * len(header.units)
        units = [unit or other for unit, other in zip(header.units, below, strict=False)]
        header = replace(header, last_line=number, units=units)
    return header
