"""A result as CSV."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mpi_traffic.io import files, reader
from mpi_traffic.io.layout import Distances

PROFILE_FIELDS = ("density", "speed", "speed_variance", "headway")
FORMULA_STARTS = ("=", "+", "-", "@")


def export_result(path: Path, output: Path | None = None) -> list[Path]:
    tree = reader.open_result(path)
    folder, stem = output or path.parent, files.RunFiles(path).stem
    profiles = folder / f"{stem}.profiles.csv"
    if output and output.suffix.lower() == ".csv":
        profiles, folder, stem = output, output.parent, output.stem
    fields = [f for f in PROFILE_FIELDS if any(f in data for _, data in reader.solutions(tree))]
    written = [write_csv(profiles, ["source", "time", "x", *fields], _profile_rows(tree, fields))]
    if comparisons := reader.named(tree, "comparison"):
        rows = (
            (name, *row)
            for name, data in comparisons.items()
            for row in zip(*(data[c].values for c in ("time", *Distances._fields)), strict=True)
        )
        header = ["model", "time", *Distances._fields]
        written.append(write_csv(folder / f"{stem}.distances.csv", header, rows))
    return written


def _profile_rows(tree: xr.DataTree, fields: list[str]) -> Iterator[tuple[Any, ...]]:
    for name, data in reader.solutions(tree):
        x = data["x"].values
        for k, time in enumerate(data["time"].values):
            columns = [data[f].values[k] if f in data else np.full(len(x), np.nan) for f in fields]
            yield from ((name, time, *row) for row in zip(x, *columns, strict=True))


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
