"""A measured profile, from a table as people really save it."""

import csv
import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import limits
from mpi_traffic.case.text import read_text
from mpi_traffic.errors import InputError

COLUMNS = {
    "x": ("x", "position"),
    "density": ("density", "rho", "ρ"),
    "speed": ("speed", "velocity", "u", "v"),
    "headway": ("headway", "h", "s"),
}
BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
UNIT_WORDS = {"in", "per", "veh", "vehicles", "lane", "m", "km", "ft", "mi", "s", "h", "hr"}
UNIT_WORDS |= {"mph", "kph", "kmh", "mps", "fps"}
DELIMITERS = (";", "\t", ",", "|", " ")
COMMENT_MARKS = ("#", "%", "//")
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
LINES_SEARCHED_FOR_HEADER = 1000
LONGEST_LINE = 100_000

Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Profile:
    """Columns sorted by x and divided by their scales, with x running from 0 to 1."""

    columns: dict[str, Reals]

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name, column in sorted(self.columns.items()):
            digest.update(name.encode() + column.tobytes())
        return f"data with checksum {digest.hexdigest()[:12]}"


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str | None]


def read_profile(path: Path, scales: Mapping[str, float]) -> Profile:
    """Read x, density and, where the file has them, the other columns that `scales` names."""
    lines = read_text(path, limits.PROFILE_FILE_BYTES).split("\n")
    try:
        header = _find_header(lines)
        rows = _rows(lines, header)
        columns = _numbers(rows, header, ["x", *scales])
        _check(columns, [line for line, _ in rows], scales)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    order, x = np.argsort(columns["x"]), columns["x"]
    columns["x"] = (x - x.min()) / (x.max() - x.min())
    return Profile(
        {name: data[order] / scales.get(name, 1) + 0.0 for name, data in columns.items()}
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'").strip() for cell in cells]


def _column_name(cell: str) -> str | None:
    first, *rest = re.findall(r"[^\W_]+", cell.lower()) or [""]
    matches = [name for name, spellings in COLUMNS.items() if first in spellings]
    return matches[0] if matches and set(rest) <= UNIT_WORDS else None


def _as_header(line: str, number: int) -> _Header | None:
    line = BRACKETED.sub("", line).lstrip("".join(COMMENT_MARKS) + " ")
    for delimiter in DELIMITERS:
        names = [_column_name(cell) for cell in _cells(line, delimiter)]
        if "x" in names and "density" in names:
            return _Header(number, delimiter, names)
    return None


def _find_header(lines: list[str]) -> _Header:
    """The last line before the numbers that names x and density: a title may mention them too."""
    header, commented = None, False
    for number, line in enumerate(lines[:LINES_SEARCHED_FOR_HEADER], start=1):
        is_comment = line.lstrip().startswith(COMMENT_MARKS)
        if (candidate := _as_header(line, number)) and (commented or not (header and is_comment)):
            header, commented = candidate, is_comment
        elif header and not is_comment and _holds_numbers(line, header.delimiter):
            break
    if header is None:
        raise InputError(
            "line 1: no header names the columns x and density; add one such as x,density,speed"
        )
    return header


def _holds_numbers(line: str, delimiter: str) -> bool:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in _cells(line, delimiter)) > 1


def _rows(lines: list[str], header: _Header) -> list[Row]:
    rows: list[Row] = []
    for number, line in enumerate(lines[header.line :], start=header.line + 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"line {number}: longer than {LONGEST_LINE:,} characters; shorten it")
        cells = _cells(line, header.delimiter)
        if not any(cells) or line.lstrip().startswith(COMMENT_MARKS):
            continue
        if not rows and _is_units_row(cells):
            continue
        extra = [cell for cell in cells[len(header.names) :] if cell]
        if extra and not extra[0].startswith(COMMENT_MARKS):
            raise InputError(
                f"line {number}: {len(cells)} values under {len(header.names)} column names; "
                "name every column, and separate columns by semicolons if numbers have commas"
            )
        if header.delimiter == " " and len(cells) < len(header.names):
            raise InputError(f"line {number}: a value is missing; fill it in or delete the row")
        rows.append((number, cells))
        if len(rows) > limits.PROFILE_ROWS:
            raise InputError(f"line {number}: over {limits.PROFILE_ROWS:,} rows; thin them out")
    if len(rows) < 2:
        raise InputError(f"line {header.line}: fewer than two rows follow; give at least two")
    return rows


def _is_units_row(cells: list[str]) -> bool:
    words = re.findall(r"[^\W_]+", BRACKETED.sub("", " ".join(cells)).lower())
    return set(words) <= UNIT_WORDS


def _numbers(rows: list[Row], header: _Header, wanted: list[str]) -> dict[str, Reals]:
    columns: dict[str, Reals] = {}
    decimal_mark = None
    for name in filter(header.names.__contains__, wanted):
        if header.names.count(name) > 1:
            raise InputError(f"line {header.line}: two columns could be {name}; rename one")
        index, column = header.names.index(name), []
        for line, cells in rows:
            text = cells[index].replace("−", "-") if index < len(cells) else ""
            if not NUMBER.fullmatch(text) or not abs(float(text.replace(",", "."))) < 1e100:
                cause = f"{text[:40]!r} is not a plain number" if text else "is missing"
                raise InputError(f"line {line}: {name} {cause}; correct it or delete the row")
            mark = "," if "," in text else "." if "." in text else None
            decimal_mark = decimal_mark or mark
            if mark and mark != decimal_mark:
                raise InputError(
                    f"line {line}: {name} {text!r} has '{mark}' where other numbers have "
                    f"'{decimal_mark}'; use one decimal mark and no thousands separator"
                )
            column.append(float(text.replace(",", ".")))
        columns[name] = np.array(column)
    return columns


def _check(columns: dict[str, Reals], lines: list[int], scales: Mapping[str, float]) -> None:
    seen: dict[float, int] = {}
    for line, x in zip(lines, columns["x"].tolist(), strict=True):
        if seen.setdefault(x, line) != line:
            raise InputError(f"line {line}: x = {x:g} repeats line {seen[x]}; keep one of them")
    for name in columns.keys() - {"x"}:
        column, highest = columns[name], scales[name] if name == "speed" else math.inf
        if (column < 0).any():
            row = int(np.argmax(column < 0))
            raise InputError(f"line {lines[row]}: {name} {column[row]:g} is negative; correct it")
        if (column > highest).any():
            row = int(np.argmax(column > highest))
            raise InputError(
                f"line {lines[row]}: speed {column[row]:g} is above the scale {highest:g}; "
                f"set initial.speed_scale to at least {column.max():g}"
            )
