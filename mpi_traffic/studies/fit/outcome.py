"""What a fit has found: each model with its values, run over all times and scored."""

import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_traffic.analysis.scores import Fields, Scorer, measured_fields
from mpi_traffic.case import document
from mpi_traffic.case.document import Document
from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import Written, load_case
from mpi_traffic.studies.fit.candidates import Attempt, predict
from mpi_traffic.studies.fit.plan import Point, Problem

FEWEST_BLURRED_CELLS = 4


class Findings(NamedTuple):
    """Of the search for one model's values."""

    best: Point
    seen: dict[Point, Attempt]  # in the order of the search
    scans: list[list[Point]]  # for each key, by rising value
    settled: bool  # False if the refinement ran out of steps, or a scan clearly improved on it


@dataclass(frozen=True)
class Fit:
    """What `fit` returns. All but the last two are by the name of the model."""

    values: dict[str, dict[str, float]]  # by dotted key
    cases: dict[str, Path]  # for `simulate` or `load_case`
    # Mean absolute errors of density, speed and flow on the held-out times; also of the baseline.
    scores: dict[str, dict[str, float]]
    verdicts: dict[str, list[str]]
    report: str = field(repr=False)
    folder: Path


class Blurred(NamedTuple):
    """A fitted local model on a coarse grid: it smooths, and does not look ahead."""

    name: str
    dx: float
    readings: Fields
    failure: str


@dataclass(frozen=True)
class Fitted:
    problem: Problem
    findings: Findings
    document: Document  # of the fitted case
    case: Case  # the same, on the times that were fitted
    readings: Fields  # over all times
    failure: str  # why it has none, if it has not
    control: Blurred | None = None

    @property
    def is_local_baseline(self) -> bool:
        model = self.case.macro_models[0]
        return not (model.law.looks_ahead or model.law.carries_state)

    @property
    def name(self) -> str:
        return self.problem.name

    @property
    def values(self) -> dict[str, float]:
        return self.problem.values(self.findings.best)

    @property
    def score(self) -> float:
        """On the times that were fitted."""
        return self.findings.seen[self.findings.best].score


def run_fitted(
    problem: Problem, findings: Findings, whole: Written, scored: Case, look: Callable[[], None]
) -> Fitted:
    """The first and only time that a model meets the held-out measurements."""
    chosen = problem.values(findings.best)
    given = _plain(document.changed(whole.document, chosen))
    readings, failure = _run(whole._replace(document=given), measured_fields(scored), look)
    return Fitted(problem, findings, given, load_case(problem.training, chosen), readings, failure)


def _run(whole: Written, like: Fields, look: Callable[[], None]) -> tuple[Fields, str]:
    """The readings, or NaN and the reason."""
    try:
        return predict(load_case(whole), look), ""
    except StoppedEarly:
        raise
    except TrafficError as error:
        return {name: field * math.nan for name, field in like.items()}, str(error)


def with_control(
    model: Fitted, models: Sequence[Fitted], wholes: Sequence[Written], look: Callable[[], None]
) -> Fitted:
    """Smoothing alone lowers the error where waves are mistimed, and looking ahead smooths.

    So `lwr` is also run on cells as wide as the model's η. No score has a say in that width.
    """
    eta = model.case.kernel.eta
    if eta is None or not model.case.macro_models[0].law.looks_ahead:
        return model
    length = model.case.road.length
    dx = length / max(FEWEST_BLURRED_CELLS, round(length / eta))
    for local, whole in zip(models, wholes, strict=True):
        if local.is_local_baseline and dx > local.case.grid(local.case.macro[0].dx).dx:
            coarse = whole._replace(document=document.changed(local.document, {"macro.dx": dx}))
            control = Blurred(local.name, dx, *_run(coarse, model.readings, look))
            return replace(model, control=control)
    return model


def _plain(given: Document) -> Document:
    """A case from Python may hold paths, arrays and NumPy's numbers, which TOML has not."""
    text = json.dumps(given, default=_as_plain)
    return {name: table for name, table in json.loads(text).items() if table}


def _as_plain(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else np.asarray(value).tolist()


def parts(case: Case, count: int) -> list[Scorer]:
    """The scored times in at most so many consecutive parts."""
    assert case.measurements
    times = case.measurements.t[Scorer(case).rows]
    starts = [float(part[0]) for part in np.array_split(times, min(count, len(times)))]
    return [Scorer(case, *span) for span in zip(starts, [*starts[1:], math.inf], strict=True)]
