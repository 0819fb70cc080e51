"""The measurements as `check` shows them: the columns as read, and a row for each station."""

from collections import defaultdict

import numpy as np

from mpi_traffic.analysis.scores import data_lines, unit_of, with_unit
from mpi_traffic.arrays import Reals
from mpi_traffic.loading import suspicions
from mpi_traffic.loading.case import Case
from mpi_traffic.measurements.stated import KINDS

LONGEST_NAME = 24


def check_lines(case: Case) -> list[str]:
    return [*data_lines(case), *_columns(case), *_stations(case)]


def _columns(case: Case) -> list[str]:
    found, rows = case.measurements, [["column", "read from", "in"]]
    assert found
    for name, (cell, unit) in found.columns.items():
        if name == "time" and found.calendar:
            unit = "clock time"
        elif name in KINDS and not unit:
            unit = f"{unit_of(case, KINDS[name]) or 'model units'}, as none is stated"
        rows.append(["t" if name == "time" else name, _shown(cell, 3 * LONGEST_NAME), unit])
    return _aligned(rows, "<<<")


def _stations(case: Case) -> list[str]:
    found = case.measurements
    assert found
    faults = defaultdict(list)
    for station, fault in suspicions.faults(found):
        faults[station].append(fault)
    with np.errstate(divide="ignore"):  # Against the mean of the two neighbours' counts.
        ratios = 1 / means(1 / suspicions.count_ratios(found).T)
    position = f"position ({found.position_unit})" if found.position_unit else "position"
    columns = {
        position: [f"{place:.12g}" for place in found.positions],
        with_unit(case, "x", "length"): _figures(found.x, ".6g"),
        with_unit(case, "flow", "flow"): _figures(
            means(found.flow), ",.0f" if np.nanmax(found.flow, initial=0) > 500 else ".4g"
        ),
        with_unit(case, "speed", "speed"): _figures(means(found.speed), "#.4g"),
        "gaps (%)": _figures(100 * found.gaps["density"] / len(found.t), ".1f"),
        "count/neighbours'": _figures(ratios, ".2f"),
    }
    if np.allclose(found.x, found.positions, rtol=1e-12, atol=0):
        del columns[position]
    sides = ">" * len(columns) + "<<"
    if found.names:
        columns["station"] = [_shown(name, LONGEST_NAME) for name in found.names]
    columns[""] = ["; ".join(faults[station]) for station in range(len(found.x))]
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return ["means by station, in the direction of travel", *_aligned(rows, sides)]


def means(field: Reals) -> Reals:
    """Over the rows that are no gaps."""
    counts = (~np.isnan(field)).sum(axis=0)
    return np.asarray(np.nansum(field, axis=0) / np.where(counts, counts, np.nan))


def _figures(values: Reals, form: str) -> list[str]:
    return [format(value, form) if np.isfinite(value) else "-" for value in values]


def _shown(text: str, most: int) -> str:
    """A file's text must not steer the terminal."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text[: most + 1])
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _aligned(rows: list[list[str]], sides: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, sides, widths, strict=False) for row in rows)
    return ["".join(f"  {c:{side}{width}}" for c, side, width in row).rstrip() for row in cells]
