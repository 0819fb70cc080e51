"""The tables, pictures and closing lines of a sweep."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.answers import SHOWN
from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.export import write_csv
from mpi_traffic.io import files
from mpi_traffic.io.layout import Distances
from mpi_traffic.models.model import group_name
from mpi_traffic.simulation.batch import unfinished
from mpi_traffic.simulation.console import Console, paragraphs
from mpi_traffic.studies.sweep import answers, pictures
from mpi_traffic.studies.sweep.measure import (
    QUANTITIES,
    Finding,
    Series,
    measure,
    resolution,
    series,
)
from mpi_traffic.studies.sweep.members import Sweep, is_number

MOST_LINES = 40
KINDS = {".csv": "table", ".nc": "table", ".png": "plot"}


def report_if_finished(sweep: Sweep, console: Console) -> None:
    """Of several parts that run at once, the last to end makes the report."""
    if left := len(unfinished(sweep.tasks)):
        console.say(f"{left} members are left; the part that ends last writes the tables")
        return
    with contextlib.suppress(files.InUse), files.claim(sweep.folder / "sweep.nc", console.notify):
        findings = measure(sweep)
        lines = [line for line in series(sweep, findings) if line.fits]
        written = [
            *_write_csv_tables(sweep, findings, lines),
            _write_netcdf(sweep, findings),
            drawing.save(pictures.profiles(findings), sweep.folder / "profiles.png"),
        ]
        if lines:
            written.append(
                drawing.save(pictures.convergence(lines), sweep.folder / "convergence.png")
            )
        if rows := answers.rows_of(findings):
            written.append(write_csv(sweep.folder / "answers.csv", *answers.table(sweep, rows)))
            written.append(drawing.save(answers.picture(sweep, rows), sweep.folder / "answers.png"))
        console.say(
            *paragraphs(
                answers.lines(sweep, rows) if rows else [],
                _orders(lines),
                _distances(sweep, findings),
                answers.cautions(sweep, rows) if rows else [],
                [f"{kind}: {p}" for end, kind in KINDS.items() for p in written if p.suffix == end],
            )
        )


def _cells(figures: dict[str, float], seeds: int) -> dict[str, str]:
    known = {name: number for name, number in figures.items() if not math.isnan(number)}
    words = {name: f"{number:.3g}" for name, number in known.items()}
    if "bias" in known and known["bias"] < (least := resolution(known["noise"], seeds)):
        words["bias"] = f"below {least:.2g}"
    return words


def _distances(sweep: Sweep, findings: Sequence[Finding]) -> list[str]:
    rows = [
        (model, answers.choices(sweep, finding), _cells(figures, len(finding.ensemble.tasks)))
        for finding in findings
        for model, figures in finding.figures.items()
    ]
    names = [name for name in pictures.NAMES if any(name in cells for *_, cells in rows)]
    if not names:
        return []
    units = findings[0].units
    headings = [pictures.NAMES[name] + (f" ({units[name]})" if units else "") for name in names]
    table = [["", *answers.key_headings(sweep), *headings]]
    table += [
        [model, *chosen, *(cells.get(name, "–") for name in names)]
        for model, chosen, cells in rows[:MOST_LINES]
    ]
    more = [f"sweep.csv has all {len(rows):,} rows"] * (len(rows) > MOST_LINES)
    return ["the density at the end, by its L1 distance", *aligned(table), *more]


def _orders(lines: Sequence[Series]) -> list[str]:
    return [
        f"{', '.join(filter(None, [line.model, line.held]))}: {pictures.NAMES[name]} has "
        f"{pictures.order_text(fit)} in {line.key}"
        for line in lines
        for name, fit in line.fits.items()
    ][:MOST_LINES]


def _write_csv_tables(sweep: Sweep, findings: list[Finding], lines: list[Series]) -> list[Path]:
    ensembles, members = [], list[list[object]]()
    for finding in findings:
        chosen, tasks = (
            list(sweep.values_at(finding.ensemble.place).values()),
            finding.ensemble.tasks,
        )
        for model, figures in finding.figures.items():
            numbers = [figures.get(name, math.nan) for name in QUANTITIES]
            ensembles.append([*chosen, model, finding.against, len(tasks), *numbers])
        for k, task in enumerate(tasks):
            which = [*chosen, task.settings.get("particles.seed"), f"members/{task.result.name}"]
            blank = [*which, "", *[math.nan] * len(Distances._fields)]
            members += [[*which, m, *rows[k]] for m, rows in finding.by_seed.items()] or [blank]
    orders = [
        [line.key, line.held, line.model, name, fit.order, fit.margin, len(fit.x)]
        for line in lines
        for name, fit in line.fits.items()
    ]
    units = findings[0].units
    quantities, distances = (
        [f"{name} ({units[name]})" if units else name for name in names]
        for names in (QUANTITIES, Distances._fields)
    )
    tables = {
        "sweep.csv": ([*sweep.axes, "model", "against", "seeds", *quantities], ensembles),
        "members.csv": ([*sweep.axes, "seed", "file", "model", *distances], members),
        "orders.csv": (["key", "held", "model", "quantity", "order", "margin", "points"], orders),
    }
    return [write_csv(sweep.folder / name, *table) for name, table in tables.items()]


def _write_netcdf(sweep: Sweep, findings: list[Finding]) -> Path:
    """One dimension per key. Profiles are padded with NaN, as their grids may differ."""
    axes = {
        group_name(key): given if all(map(is_number, given)) else list(map(str, given))
        for key, given in sweep.axes.items()
    }
    shape = tuple(map(len, axes.values()))
    models = list(dict.fromkeys(model for finding in findings for model in finding.figures))
    bins = max(len(finding.profile["x"]) if finding.profile else 0 for finding in findings)
    figures = {name: np.full((*shape, len(models)), np.nan) for name in QUANTITIES}
    profiles = {
        name: np.full((*shape, bins), np.nan) for name in ("x", "density", "density_margin")
    }
    for finding in findings:
        place = finding.ensemble.place
        for model, found in finding.figures.items():
            for name, number in found.items():
                figures[name][(*place, models.index(model))] = number
        for name, array in profiles.items():
            if finding.profile:
                array[place][: len(finding.profile["x"])] = finding.profile[name]
    variables = {name: ((*axes, "model"), array) for name, array in figures.items()}
    variables |= {name: ((*axes, "bin"), array) for name, array in profiles.items() if bins}
    attributes = {"seeds": len(sweep.ensembles[0].tasks)}
    dataset = xr.Dataset(variables, {**axes, "model": np.array(models, str)}, attributes)
    for name in findings[0].units.keys() & variables.keys():
        dataset[name].attrs["units"] = findings[0].units[name]
    if rows := answers.rows_of(findings):
        _add_answers(dataset, list(axes), rows)
    content = dataset.to_netcdf(engine="h5netcdf")  # In memory: HDF5 meets no lock or full disk.
    with files.writing_to(sweep.folder / "sweep.nc") as path:
        files.partial(path).write_bytes(content)
        files.publish(path)
    return path


def _add_answers(dataset: xr.Dataset, axes: list[str], rows: list[answers.Row]) -> None:
    sources = list(dict.fromkeys(answer.source for _, answer in rows))
    dataset.coords["source"] = np.array(sources, str)
    found = np.full((*(dataset.sizes[axis] for axis in axes), len(sources), 2, len(SHOWN)), np.nan)
    for finding, answer in rows:
        found[(*finding.ensemble.place, sources.index(answer.source))] = (
            answer.means,
            answer.margins,
        )
    units = rows[0][0].units
    for k, name in enumerate(SHOWN):
        for part, ending in enumerate(("", "_margin")):
            attributes = {"units": units[name]} if units else {}
            dataset[name + ending] = ((*axes, "source"), found[..., part, k], attributes)
