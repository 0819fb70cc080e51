"""One candidate: its case is solved on one rank, read at the stations and scored."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_traffic.analysis.scores import Fields, Scorer
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.io.layout import READINGS
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.in_memory import solve
from mpi_traffic.studies.fit.plan import Point, Problem

# In the time that the top speed takes for a cell. A count, unlike a clock, is alike on all ranks.
MOST_STEPS_PER_CELL = 1000


class Attempt(NamedTuple):
    score: float  # by the loss; infinite if it failed
    failure: str = ""
    errors: Reals | None = None  # at each measured value


def predict(case: Case, look: Callable[[], None]) -> Fields:
    """What `run` reads at the stations, step for step. `look` may raise StoppedEarly."""
    (model,) = case.macro_models
    crossings = len(case.output_times()) + case.duration / model.grid.dx
    if model.cost(1).steps > MOST_STEPS_PER_CELL * crossings:
        raise TrafficError("its waves are hundreds of times faster than model.top_speed")
    found = solve(case, Team(None), look)
    return {name: found[f"{model.group}/measured/{name}"] for name in READINGS}


def attempt(problem: Problem, point: Point, look: Callable[[], None]) -> Attempt:
    """A candidate that is invalid or diverges fails alone."""
    look()
    try:
        with np.errstate(all="ignore"):
            case = load_case(problem.training, problem.values(point))
            readings, scorer = predict(case, look), Scorer(case)
            errors = scorer.errors(readings, problem.target)[scorer.known(problem.target)]
            score = problem.loss.of(errors)
    except StoppedEarly:
        raise
    except (TrafficError, ArithmeticError) as error:
        return Attempt(math.inf, str(error))
    if not score < 1e100:
        return Attempt(math.inf, f"its {problem.target} does not stay finite")
    return Attempt(score, "", errors)
