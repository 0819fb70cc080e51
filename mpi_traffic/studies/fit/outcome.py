"""What a fit has found: each model with its values, run over all times and scored."""

import math
from collections.abc import Sequence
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
from mpi_traffic.studies.fit.candidates import Fitting, predict
from mpi_traffic.studies.fit.findings import Findings
from mpi_traffic.studies.search.cases import plain
from mpi_traffic.studies.search.problem import Look
from mpi_traffic.studies.search.unknowns import Values

FEWEST_BLURRED_CELLS = 4


@dataclass(frozen=True)
class Fit:
    """What `fit` returns. All but the last two are by the name of the model."""

    values: dict[str, Values]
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
    problem: Fitting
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
    def values(self) -> Values:
        return self.problem.unknowns.values(self.findings.best)

    @property
    def score(self) -> float:
        """On the times that were fitted."""
        return self.findings.scores[self.findings.best]


def run_fitted(
    problem: Fitting, findings: Findings, whole: Written, scored: Case, look: Look
) -> Fitted:
    """The first and only time that a model meets the held-out measurements."""
    chosen = problem.unknowns.values(findings.best)
    given = plain(document.changed(whole.document, chosen))
    readings, failure = _run(whole._replace(document=given), measured_fields(scored), look)
    return Fitted(problem, findings, given, load_case(problem.training, chosen), readings, failure)


def _run(whole: Written, like: Fields, look: Look) -> tuple[Fields, str]:
    """The readings, or NaN and the reason."""
    try:
        return predict(load_case(whole), look), ""
    except StoppedEarly:
        raise
    except TrafficError as error:
        return {name: field * math.nan for name, field in like.items()}, str(error)


def with_control(
    model: Fitted, models: Sequence[Fitted], wholes: Sequence[Written], look: Look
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


def parts(case: Case, count: int) -> list[Scorer]:
    """The scored times in at most so many consecutive parts."""
    assert case.measurements
    times = case.measurements.t[Scorer(case).rows]
    starts = [float(part[0]) for part in np.array_split(times, min(count, len(times)))]
    return [Scorer(case, *span) for span in zip(starts, [*starts[1:], math.inf], strict=True)]
