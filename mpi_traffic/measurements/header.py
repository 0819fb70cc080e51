"""The line of a table that names its columns, and what its names and units are."""

import csv
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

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
COLUMNS_LISTED, LONGEST_NAME = 20, 70
# Within brackets a delimiter separates nothing, so a private character stands in for it.
HIDDEN = {ord(delimiter): 0xF8F0 + k for k, delimiter in enumerate(DELIMITERS)}
# East Asian keyboards type wide digits and brackets.
FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
SHOWN = {stand_in: delimiter for delimiter, stand_in in HIDDEN.items()}


class NoHeader(InputError):
    """Of the sheets of a workbook or the files of an archive, some may be no such table."""


@dataclass(frozen=True)
class Vocabulary:
    """What one kind of table calls its columns, and which of them it cannot do without."""

    spellings: Mapping[str, Collection[str]]  # of one or two words, in lower case
    suffices: Callable[[Collection[str | None]], bool]
    needs: str  # the same in words, with an example
    unit_words: Collection[str] = frozenset(UNIT_WORDS)
    qualifiers: Collection[str] = ()  # words before a name that do not change its meaning
    declared: Mapping[str, str] = field(default_factory=dict)  # the user's cell for a name
    # Given the names that are there, a pattern for the likely cell of each that could be declared.
    hints: Callable[[Collection[str | None]], Mapping[str, str]] = lambda names: {}
    # Patterns for columns that another file may hold, and that are proposed only if they match.
    spare_hints: Mapping[str, str] = field(default_factory=dict)

    def header(self, cells: list[str], line: int = 1, delimiter: str = ",") -> "Header":
        columns = [self._column(cell) for cell in cells]
        columns = [(None, "") if name in self.declared else (name, unit) for name, unit in columns]
        for name, written in self.declared.items():
            for place in places_of(written, cells):
                columns[place] = name, self._unit_in(cells[place])
        names, units = [name for name, _ in columns], [unit for _, unit in columns]
        return Header(line, line, delimiter, names, units, cells)

    def _unit_in(self, cell: str) -> str:
        words = WORD.findall(BRACKETED.sub("", cell).lower())
        named = max((k for k, word in enumerate(words) if word not in self.unit_words), default=0)
        brackets = [part[1:-1].strip() for part in BRACKETED.findall(cell)]
        return " ".join([*words[named + 1 :], *brackets])

    def advice(self, header: "Header", unclear: str | None = None) -> str:
        """The columns that there are, and the line that would name those that are not clear."""
        found = [name for name in header.names if name != unclear]
        entries = dict(self.declared)
        hints = self.hints(found)
        spare = {n: hint for n, hint in self.spare_hints.items() if n not in (*found, *hints)}
        for name, hint in {**hints, **(spare if hints else {})}.items():
            free = zip(header.cells, header.names, strict=True)
            cells = [cell for cell, taken in free if taken in (None, name, "date")]
            likely = [cell for cell in cells if re.search(hint, cell[:LONGEST_NAME], re.I)]
            may_be_elsewhere = name in self.spare_hints and name in self.declared
            if likely or (name in hints and not may_be_elsewhere):
                entries[name] = likely[0][:LONGEST_NAME] if likely else "…"
        if entries == self.declared:
            return header.listing
        return f"{header.listing}. {line_to_add('columns', entries)}"

    def _column(self, cell: str) -> tuple[str | None, str]:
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

    @property
    def listing(self) -> str:
        cells = [repr(cell[:LONGEST_NAME])[:80] for cell in self.cells if cell]
        more = ", …" * (len(cells) > COLUMNS_LISTED)
        return f"Line {self.line} has the columns {', '.join(cells[:COLUMNS_LISTED])}{more}"

    def is_called(self, name: str, words: Collection[str]) -> bool:
        """Is there such a column, with one of these words in its cell?"""
        cell = self.cells[self.names.index(name)] if name in self.names else ""
        return any(word in words for word in WORD.findall(cell.lower()))

    def unit(self, name: str) -> str:
        return self.units[self.names.index(name)]


def line_to_add(key: str, entries: Mapping[str, str]) -> str:
    pairs = (
        f"{'t' if name == 'time' else name} = {json.dumps(text, ensure_ascii=False)}"
        for name, text in entries.items()
    )
    return f"Check this line, and put it under [measured]:\n    {key} = {{ {', '.join(pairs)} }}"


def places_of(written: str, cells: list[str]) -> list[int]:
    """The cells that a user means: in any letter case, and if need be without their brackets."""

    def plain(text: str) -> str:
        return " ".join(bare(text).casefold().split()).lstrip("#%/ ").replace(" (", "(")

    exact = [k for k, cell in enumerate(cells) if plain(cell) == plain(written)]
    return exact or [
        k for k, c in enumerate(cells) if plain(BRACKETED.sub("", c)) == plain(written)
    ]


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])
    return [bare(cell) for cell in cells]


def bare(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(FULL_WIDTH)).strip().strip("'").strip()


def find_header(lines: list[str], vocabulary: Vocabulary) -> Header | None:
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
    return header and _with_units_rows(header, lines, vocabulary)


def nearest_miss(lines: list[str], vocabulary: Vocabulary) -> Header | None:
    """The line that looks most like a header."""

    def likeness(header: Header) -> tuple[bool, int, int]:
        words = sum(cell[:1].isalpha() for cell in header.cells)
        return header.delimiter != " " and words > 1, len(set(header.names) - {None}), words

    numbered = enumerate(lines[:LINES_FOR_A_HINT], start=1)
    splits = [found for k, line in numbered for found in _as_headers(line, k, vocabulary)]
    return max(splits, key=likeness, default=None)


def _as_headers(line: str, number: int, vocabulary: Vocabulary) -> Iterator[Header]:
    """One for each delimiter that the line has."""
    line = _hidden(line[:LONGEST_LINE]).lstrip("".join(COMMENT_MARKS) + " ")
    for delimiter in filter(line.__contains__, DELIMITERS):
        text = _units_joined(line) if delimiter == " " else line
        cells = [cell.translate(SHOWN) for cell in split_cells(text, delimiter)]
        yield vocabulary.header(cells, number, delimiter)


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
