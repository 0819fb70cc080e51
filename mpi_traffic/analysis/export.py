"""A result as CSV."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mpi_traffic.io import files, reader
from mpi_traffic.io.layout import ACCOUNTS, ANSWERS, READINGS, Distances

PROFILE_FIELDS = ("density", "speed", "speed_variance", "headway", "flow")
FORMULA_STARTS = ("=", "+", "-", "@")


def _comparisons(tree: xr.DataTree, of_class: str) -> list[tuple[str, xr.Dataset]]:
    return list(reader.named(tree, "comparison", of_class).items())


TABLES = {
    "profiles": ("source", reader.solutions, ("time", "x"), PROFILE_FIELDS),
    "distances": ("model", _comparisons, ("time",), Distances._fields),
    "accounts": ("source", reader.solutions, ("time",), ACCOUNTS),
    "answers": ("source", reader.solutions, ("time",), ANSWERS),
    "detectors": ("source", reader.detectors, ("time", "position"), READINGS),
}


def export_result(path: Path, output: Path | None = None) -> list[Path]:
    tree = reader.open_result(path)
    folder, stem = output or path.parent, files.RunFiles(path).stem
    named = {}
    if output and output.suffix.lower() == ".csv":
        named["profiles"], folder, stem = output, output.parent, output.stem
    written = []
    for kind, (heading, read, axes, wanted) in TABLES.items():
        of_all = [((name,), data) for name, data in read(tree, "")]
        by_class = [((n, c), data) for c in reader.class_names(tree) for n, data in read(tree, c)]
        for table, headings, sources in (
            (kind, [heading], of_all),
            (f"{kind}-by-class", [heading, "class"], by_class),
        ):
            if fields := {f: data[f] for f in wanted for _, data in sources if f in data}:
                columns = [*(sources[0][1][axis] for axis in axes), *fields.values()]
                header, rows = [*headings, *map(_heading, columns)], _rows(sources, axes, [*fields])
                target = named.get(table, folder / f"{stem}.{table}.csv")
                written.append(write_csv(target, header, rows))
    return written


def _heading(column: xr.DataArray) -> str:
    name = "x" if column.name == "position" else column.name
    return f"{name} ({column.attrs['units']})" if "units" in column.attrs else str(name)


def _rows(
    sources: Sequence[tuple[Sequence[str], xr.Dataset]], axes: Sequence[str], fields: Sequence[str]
) -> Iterator[tuple[Any, ...]]:
    for names, data in sources:
        coordinates = np.meshgrid(*(data[axis].values for axis in axes), indexing="ij", copy=False)
        blank = np.broadcast_to(np.nan, coordinates[0].shape)
        columns = [*coordinates, *(data[f].values if f in data else blank for f in fields)]
        yield from (
            (*names, *row) for row in zip(*(column.flat for column in columns), strict=True)
        )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Path:
    with files.writing_to(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
    return path


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless it has an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
