"""What the finished members of a sweep show: their answers, and distances at the end time."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mpi_traffic.analysis import statistics
from mpi_traffic.analysis.answers import of_whole_run
from mpi_traffic.analysis.distances import averaged, l1
from mpi_traffic.analysis.statistics import PowerLaw
from mpi_traffic.arrays import Reals
from mpi_traffic.io import layout, reader
from mpi_traffic.io.layout import Distances
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.sweep.members import Ensemble, Sweep, describe

QUANTITIES = (
    "l1_density",
    "l1_density_margin",
    "l1_speed",
    "l1_of_mean",
    "bias",
    "noise",
    "expected_noise",
)
FITTED = ("l1_density", "bias", "noise")


class Answer(NamedTuple):
    """Of one solver, in the order of `SHOWN`. A model needs no seeds, and has no margins."""

    source: str
    seeds: int
    means: Reals
    margins: Reals


@dataclass
class Finding:
    """Of one ensemble. The dictionaries are by the names of the macroscopic models."""

    ensemble: Ensemble
    length: float  # of the road, scaled so that its product with a density counts vehicles
    units: dict[str, str]  # of the figures and profiles, if the case has units
    models: dict[str, xr.Dataset]
    against: str  # what the models' distances are taken to
    figures: dict[str, dict[str, float]]  # a subset of QUANTITIES
    by_seed: dict[str, Reals]  # [seed, field of Distances]
    profile: xr.Dataset | None  # the particles' mean density and its margin
    answers: list[Answer] = field(default_factory=list)  # none on a ring
    lacks_answers: bool = False  # an earlier version ran some of it


def measure(sweep: Sweep) -> list[Finding]:
    findings = {ensemble.place: _measure(ensemble) for ensemble in sweep.ensembles}
    for finding in findings.values():
        if finding.profile is None:
            _compare_models(finding, sweep, findings)
    return list(findings.values())


def _measure(ensemble: Ensemble) -> Finding:
    densities, by_seed = [], defaultdict(list)
    answers, lacks_answers = [], False
    for task in ensemble.tasks:
        result = reader.open_result(task.result)
        end, solutions = result.isel(time=-1), reader.solutions(result)
        answers.append([of_whole_run(data) for _, data in solutions])
        lacks_answers |= any("delay" not in d or math.isnan(d["delay"][0]) for _, d in solutions)
        if "particles" in end:
            densities.append(end["particles"].to_dataset()["density"])
        for name, distances in reader.named(end, "comparison").items():
            by_seed[name].append([float(distances[field]) for field in Distances._fields])
    case, models = ensemble.tasks[0].load(), reader.named(end, "macro")
    length = case.road.length / case.scales.density
    tables = {name: np.array(rows) for name, rows in by_seed.items()}
    finding = Finding(ensemble, length, _units(case), models, "particles", {}, tables, None)
    if case.solved_road.is_open:
        finding.lacks_answers = lacks_answers
        for k, (name, _) in enumerate(solutions):
            samples = np.array(answers)[: None if densities and k == 0 else 1, k]
            finding.answers.append(Answer(name, len(samples), *statistics.mean_and_margin(samples)))
    if not densities:
        return finding
    runs = np.array(densities)
    mean, margin = statistics.mean_and_margin(runs)
    fields = {"density": ("x", mean, densities[0].attrs), "density_margin": ("x", margin)}
    finding.profile = xr.Dataset(fields, {"x": densities[0]["x"].variable})
    for name, table in tables.items():
        (density, speed, expected), margins = statistics.mean_and_margin(table)
        errors = runs - averaged(models[name]["density"].values, len(mean))
        finding.figures[name] = {
            "l1_density": density,
            "l1_density_margin": margins[0],
            "l1_speed": speed,
            **statistics.split_error(errors, length)._asdict(),
            "expected_noise": expected,
        }
    if not models:
        finding.figures["particles"] = {"noise": statistics.split_error(runs, length).noise}
    return finding


def _units(case: Case) -> dict[str, str]:
    known = layout.units(case)
    if not known:
        return {}
    known |= {"density_margin": known["density"], "delay": "veh*h", "time_spent": "veh*h"}
    return dict.fromkeys(QUANTITIES, "veh") | known


def _compare_models(finding: Finding, sweep: Sweep, others: dict[tuple[int, ...], Finding]) -> None:
    """Without particles: against the last model listed, or against the next finer member."""
    *models, last = finding.models
    grids = [key for key in sweep.log_axes if key.startswith("macro.") and key.endswith(".dx")]
    exact = finding.ensemble.tasks[0].load().macro_models[-1].is_exact
    references = dict.fromkeys(models, finding.models[last])
    finding.against = last
    if not models or (grids and not exact):
        references, finding.against = {}, ""
        for key in (grids or sweep.log_axes)[:1]:
            axis, listed, place = (
                list(sweep.axes).index(key),
                sweep.axes[key],
                finding.ensemble.place,
            )
            if smaller := [value for value in listed if value < listed[place[axis]]]:
                finer = (*place[:axis], listed.index(max(smaller)), *place[axis + 1 :])
                references, finding.against = others[finer].models, describe({key: max(smaller)})
    for name in filter(references.__contains__, finding.models):
        density, reference = (data[name]["density"].values for data in (finding.models, references))
        finding.figures[name] = {"l1_density": l1(density, reference, finding.length)}


def resolution(noise: Any, seeds: int) -> Any:
    """The noise of the ensemble mean. A bias below it is not resolved, and would bend a fit."""
    return noise / math.sqrt(seeds)


class Series(NamedTuple):
    """One model along one key, with the other keys held."""

    key: str
    held: str
    model: str
    x: Reals
    figures: dict[str, Reals]
    fits: dict[str, PowerLaw]
    unit: str  # what follows the name of a distance


def _varies(figures: Reals) -> bool:
    """A key may reach one model and not another. That is no order of zero."""
    known = figures[np.isfinite(figures)]
    return not np.allclose(known, known[:1], rtol=1e-9, atol=0)


def series(sweep: Sweep, findings: list[Finding]) -> Iterator[Series]:
    seeds, unit = len(sweep.ensembles[0].tasks), " (veh)" if findings[0].units else ""
    for key in sweep.log_axes:
        lines = defaultdict(list)
        for finding in findings:
            chosen = sweep.names_at(finding.ensemble.place)
            x = chosen.pop(key)
            for model, figures in finding.figures.items():
                row = [x, *(figures.get(name, math.nan) for name in QUANTITIES)]
                lines[describe(chosen), model].append(row)
        for (held, model), rows in lines.items():
            x, *columns = np.array(sorted(rows)).T
            along = dict(zip(QUANTITIES, columns, strict=True))
            least = resolution(along["noise"], seeds)
            along["bias_below"] = np.where(along["bias"] > least, math.nan, least)
            along["bias"] = np.where(along["bias"] > least, along["bias"], math.nan)
            moved = [name for name in FITTED if _varies(along[name])]
            fits = {name: statistics.fit_power_law(x, along[name]) for name in moved}
            found = {name: fit for name, fit in fits.items() if fit}
            yield Series(key, held, model, x, along, found, unit)
