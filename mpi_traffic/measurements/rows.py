"""The rows of all the files of a case in one frame, joined with their stations and filtered."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpi_traffic import limits
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements import patterns, sources, stated
from mpi_traffic.measurements.header import UNIT_WORDS, Header, Vocabulary, bare, places_of
from mpi_traffic.measurements.numbers import NumberReader, distinct
from mpi_traffic.measurements.readings import LINES_OF_A_TABLE, QUANTITIES, Lines, Source, listed
from mpi_traffic.measurements.request import Request
from mpi_traffic.measurements.table import Table

POSITIONS = ("position", "pos", "location", "distance", "chainage", "milepost", "postmile")
SPELLINGS = {
    "x": ("x", *POSITIONS),
    "time": ("t", "time", "timestamp", "time stamp", "datetime", "date time", "clock"),
    "date": ("date",),
    "density": ("density", "rho", "ρ", "k", "concentration"),
    "speed": ("speed", "velocity", "u", "v"),
    "flow": ("flow", "flow rate", "flowrate", "q", "flux", "volume"),
    "station": ("station", "station id", "stationid", "detector", "detector id", "detectorid"),
    "lane": ("lane", "lane id", "lane number", "lanenumber"),
    "observed": ("observed",),
}
HINTS = {
    "x": "mile|pos|dist|km|loc",
    "time": "time|date|stamp|zeit",
    "flow": "flow|vol|count|veh",
    "speed": "speed|velo|mph|kph|km/?h",
    "density": "dens",
    "station": "station|detector|site|vds|id",
}
VOCABULARY = Vocabulary(
    SPELLINGS,
    suffices=lambda names: True,
    needs="x, t and two of density, speed and flow",
    unit_words={*UNIT_WORDS, *stated.SPELLED_OUT, "min", "ms", "vpm", "vpkm", "hh", "mm", "ss"},
    qualifiers=("mean", "average", "avg", "total", "local", "traffic"),
)
LABELS = ("station", "lane")


class Rows:
    """`frame` has numbers for x, the quantities and `observed`, and text for the other columns."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._opener = sources.Opener(limits.DETECTOR_FILE_BYTES, limits.DETECTOR_LINES)
        self._chosen = {("keep", c): v for c, v in request.keep.items()}
        self._chosen |= {("drop", c): v for c, v in request.drop.items()}
        self._seen: dict[tuple[str, str], set[str]] = {key: set() for key in self._chosen}
        self._unplaced: set[str] = set()
        self._chosen_by_station: Collection[tuple[str, str]] = ()
        self.where, self.notices = Lines(), list[str]()
        self.columns: dict[str, Source] = {}
        self.numbers: list[NumberReader] = []
        self.headers: list[Header] = []
        self._stations = self._read_stations()
        frames, count = [], 0
        for table, filled in self._tables():
            with table.blamed():
                frames.append(self._read(table, filled))
                if (count := count + len(frames[-1])) > limits.DETECTOR_LINES:
                    raise InputError(f"over {limits.DETECTOR_LINES:,} lines in all; keep fewer")
        self.frame = pd.concat(frames)
        self.remarks = self._opener.notices + self._check_all_is_used()

    def _tables(self) -> Iterator[tuple[Table, dict[str, str]]]:
        request, files = self._request, dict[Any, dict[str, str]]()
        for pattern in (file for file in request.files if not isinstance(file, pd.DataFrame)):
            if not (found := patterns.matches(str(pattern))):
                raise InputError(f"no file matches {pattern}; check the path")
            files |= {Path(p): f for p, f in found.items() if p != request.stations or p == pattern}
        if len(files) > limits.DETECTOR_FILES:
            raise InputError(f"over {limits.DETECTOR_FILES:,} files are named; give fewer")
        for source, filled in files.items() or [(request.files[0], {})]:
            for table in self._opener.tables(source, self._vocabulary(filled, len(files) > 1)):
                yield table, filled

    def _vocabulary(self, filled: Collection[str], is_one_of_many: bool) -> Vocabulary:
        def lacking(names: Collection[str | None]) -> dict[str, str]:
            has = {*names, *filled}
            needed = ["x" if self._stations is None else "station"]
            needed += ["time"] * ("date" not in names)
            absent = [name for name in ("flow", "speed") if name not in has]
            needed += absent[: max(0, 2 - is_one_of_many - len(has & set(QUANTITIES)))]
            return {name: HINTS[name] for name in needed if name not in has}

        needs = VOCABULARY.needs.replace("x", "x" if self._stations is None else "station")
        needs += " (measured.stations may give x, and measured.file may list a file per quantity)"
        return replace(
            VOCABULARY,
            suffices=lambda names: not lacking(names),
            needs=needs.replace("two", "one") if is_one_of_many else needs,
            declared=self._request.columns,
            hints=lacking,
            spare_hints={name: HINTS[name] for name in ("flow", "speed") if is_one_of_many},
        )

    def _read_stations(self) -> pd.DataFrame | None:
        """By station: x, the lane if it is given, and whether the station is chosen."""
        given = self._request.stations
        if isinstance(given, Mapping):
            self.columns["x"] = Source("measured.stations", self._request.units.get("x", ""))
            return pd.DataFrame({"x": given.values(), "chosen": True}, [*map(label, given)])
        if given is None:
            return None
        vocabulary = replace(
            VOCABULARY,
            suffices=lambda names: {"station", "x"} <= set(names),
            needs="station and x, as measured.stations must",
            declared=self._request.columns,
            hints=lambda names: {n: HINTS[n] for n in ("station", "x") if n not in names},
        )
        table = sources.only_table(
            Path(given), vocabulary, limits.PROFILE_FILE_BYTES, limits.PROFILE_ROWS
        )
        with table.blamed():
            rows, self._chosen_by_station = self._labelled(table, ["x"])
            if rows.empty:
                raise InputError(f"line {table.header.line}: no rows follow; list the stations")
            numbers = NumberReader(table.header.delimiter)
            chosen = rows[rows["chosen"]]
            rows["x"] = pd.Series(numbers.read("x", chosen["x"]), chosen.index)
            numbers.refuse_doubt()
            rows = rows.sort_values("chosen", ascending=False, kind="stable").drop_duplicates()
            if (twice := rows["station"].duplicated() & rows["chosen"]).any():
                raise InputError(
                    f"line {twice.idxmax()}: station {rows['station'][twice].iloc[0][:40]!r} is "
                    "listed twice; keep one, or name another column as station in measured.columns"
                )
        return rows.drop_duplicates("station").set_index("station")

    def _labelled(
        self, table: Table, wanted: list[str]
    ) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        """The rows with a column `chosen`, and which keys had a say in that."""
        header, declared = table.header, self._request.columns
        known = stated.stated_units(header, self._request)
        # Where these are only recognised, the first serves, and two are no reason to refuse.
        optional = [name for name in (*LABELS, "observed") if name in header.names]
        places = {name: header.names.index(name) for name in optional if name not in declared}
        wanted = [*wanted, *(name for name in optional if name in declared)]
        keys = {key: found[0] for key in self._chosen if (found := _places(key[1], header))}
        rows = table.rows(wanted, **places, **{" ".join(key): k for key, k in keys.items()})
        for name in (name for name in rows if name in header.names):
            source = Source(header.cells[header.names.index(name)], known.get(name, ""))
            if self.columns.setdefault(name, source).unit.lower() != source.unit.lower():
                raise InputError(
                    f"line {header.line}: {name} is in {source.unit!r}, but in an earlier table "
                    f"in {self.columns[name].unit!r}; save them alike"
                )
        rows = rows.assign(chosen=True, **{n: _labels(rows[n]) for n in LABELS if n in rows})
        for key in keys:
            labels = _labels(rows.pop(" ".join(key)))
            self._seen[key].update(labels.unique())
            rows["chosen"] &= labels.isin(map(label, self._chosen[key])) == (key[0] == "keep")
        self.notices += table.notices
        return rows, list(keys)

    def _read(self, table: Table, filled: dict[str, str]) -> pd.DataFrame:
        wanted = ["x"] * (self._stations is None) + ["date", "time", *QUANTITIES]
        rows, keys = self._labelled(table, wanted)
        for name, text in filled.items():
            self.columns.setdefault(name, Source("the file's name", ""))
            if name not in rows:
                rows[name] = pd.Series(label(text) if name in LABELS else text, rows.index, object)
        for key in (key for key in self._chosen if key not in [*keys, *self._chosen_by_station]):
            complaint = f"names no column. {table.header.listing}"
            raise refusal(f"measured.{key[0]}", key[1], complaint)
        if rows.empty:
            self.notices.append(f"{table.name} has no rows")
        rows = rows[rows.pop("chosen")]
        if self._stations is not None:
            own = [name for name in self._stations if name not in rows]
            rows = rows.join(self._stations[own], on="station")
            self._unplaced.update(rows["station"][rows["chosen"].isna()].unique())
            rows = rows[rows.pop("chosen").isin([True])]
        numbers = NumberReader(table.header.delimiter)
        rows = rows.assign(x=numbers.read("x", rows["x"]) + 0.0)
        if between := self._request.between:
            rows = rows[rows["x"].between(min(between), max(between))]
        for name in filter(rows.__contains__, QUANTITIES):
            rows = rows.assign(**{name: numbers.read(name, rows[name], gaps=True) + 0.0})
        if "observed" in rows:
            rows = rows.assign(observed=self._observed(rows["observed"]))
        if self.headers:
            numbers.refuse_doubt()  # The first table's marks are judged with those of the times.
        self.numbers.append(numbers)
        self.headers.append(table.header)
        self.where.tables.append(table.name)
        return rows.set_axis(rows.index + LINES_OF_A_TABLE * (len(self.headers) - 1))

    def _observed(self, column: pd.Series) -> np.ndarray:
        texts, codes = distinct(column)
        texts = texts.map(lambda text: text.rstrip("% ").lower()).astype(object)
        texts = texts.map(lambda text: {"true": "1", "false": "0"}.get(text, text)).astype(object)
        try:
            return NumberReader(",").read("observed", texts, gaps=True)[codes]
        except InputError:
            if "observed" in self._request.columns:
                raise
            return np.full(len(codes), np.nan)  # A column of that name may mean anything.

    def _check_all_is_used(self) -> list[str]:
        request, header = self._request, self.headers[0]
        for key, given in (("columns", request.columns), ("units", request.units)):
            for name in (name for name in given if name not in self.columns):
                complaint = f"is for a column that is not found. {header.listing}"
                raise refusal(
                    f"measured.{key}.{name}".replace(".time", ".t"), given[name], complaint
                )
        for (key, column), seen in self._seen.items():
            if absent := [value for value in self._chosen[key, column] if label(value) not in seen]:
                complaint = f"is in no row; choose among {listed(sorted(seen))}"
                raise refusal(f"measured.{key}.{column}", absent[0], complaint)
        if not self._unplaced:
            return []
        unplaced = listed(sorted(self._unplaced))
        return [f"has stations that measured.stations lacks, which are left out: {unplaced}"]


def label(value: Any) -> str:
    """A name, or a number that serves as one: 3, 3.0 and 003 are the same."""
    text = " ".join(unicodedata.normalize("NFC", bare(str(value))).split())
    whole = re.fullmatch(r"0*(\d+?)(?:\.0*)?", text[:100])
    return whole[1] if whole else text.lower() if text.lower() in ("true", "false") else text


def _labels(column: pd.Series) -> pd.Series:
    texts, codes = distinct(column)
    return pd.Series(np.array([*map(label, texts)], object)[codes], column.index, dtype=object)


def _places(written: str, header: Header) -> list[int]:
    named = [k for k, name in enumerate(header.names) if name == written]
    return places_of(written, header.cells) or named
