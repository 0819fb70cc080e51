"""A measured profile: the state of the road at one time."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.header import Vocabulary
from mpi_traffic.measurements.stated import stated_factors

VOCABULARY = Vocabulary(
    spellings={
        "x": ("x", "position"),
        "density": ("density", "rho", "ρ"),
        "speed": ("speed", "velocity", "u", "v"),
        "headway": ("headway", "h", "s"),
    },
    suffices=lambda names: "x" in names and "density" in names,
    needs="x and density; add one such as x,density,speed",
)


@dataclass(frozen=True, eq=False)
class Profile:
    """Columns sorted by x and divided by their scales, with x running from 0 to 1."""

    columns: dict[str, Reals]
    notices: tuple[str, ...] = ()

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name, column in sorted(self.columns.items()):
            digest.update(name.encode() + column.tobytes())
        return f"data with checksum {digest.hexdigest()[:12]}"


def read_profile(
    path: Path,
    scales: Mapping[str, float],
    units: Mapping[str, str] | None = None,
    road_length: float = 1.0,
) -> Profile:
    """Read x, density and, where the file has them, the other columns that `scales` names.

    With the case's `units`, a column that states its unit is converted before it is scaled.
    """
    from mpi_traffic.measurements import numbers, sources  # pandas is slow to import.

    table = sources.only_table(path, VOCABULARY, limits.PROFILE_FILE_BYTES, limits.PROFILE_ROWS)
    with table.blamed():
        reader, rows = numbers.NumberReader(table.header.delimiter), table.rows(["x", *scales])
        if len(rows) < 2:
            raise InputError(f"line {table.header.line}: fewer than two rows follow; give more")
        columns, lines = {name: reader.read(name, rows[name]) for name in rows}, list(rows.index)
        factors = stated_factors(table.header, list(columns), units) if units else {}
        columns = {name: column * factors.get(name, 1.0) for name, column in columns.items()}
        _check(columns, lines, scales, "model.top_speed" if units else "initial.speed_scale")
    notices, span = table.notices, np.ptp(columns["x"])
    if "x" in factors and not math.isclose(span, road_length, rel_tol=1e-3):
        notices += (
            f"{path} spans a length of {span:g} and is stretched to the road's {road_length:g}; "
            "set road.start and road.end to keep its length",
        )
    if reader.doubt:
        notices += (f"{path}, {reader.doubt} is read as a decimal fraction, not as thousands",)
    order, x = np.argsort(columns["x"]), columns["x"]
    columns["x"] = (x - x.min()) / (x.max() - x.min())
    scaled = {name: data[order] / scales.get(name, 1) + 0.0 for name, data in columns.items()}
    return Profile(scaled, notices)


def _check(
    columns: dict[str, Reals], lines: list[int], scales: Mapping[str, float], top_key: str
) -> None:
    seen: dict[float, int] = {}
    for line, x in zip(lines, columns["x"].tolist(), strict=True):
        if seen.setdefault(x, line) != line:
            raise InputError(f"line {line}: x = {x:g} repeats line {seen[x]}; keep one of them")
    for name in filter(columns.__contains__, scales):
        column, highest = columns[name], scales[name] if name == "speed" else math.inf
        if (column < 0).any():
            row = int(np.argmax(column < 0))
            raise InputError(f"line {lines[row]}: {name} {column[row]:g} is negative; correct it")
        if (column > highest).any():
            row = int(np.argmax(column > highest))
            raise InputError(
                f"line {lines[row]}: speed {column[row]:g} is above the scale {highest:g}; "
                f"set {top_key} to at least {column.max():g}"
            )
