"""What the search is given: one model's unknowns, and residuals whose squares it makes small."""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mpi_traffic
from mpi_traffic.analysis.scores import Fields
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.in_memory import solve, solve_for_readings
from mpi_traffic.studies.search.unknowns import Point, Unknowns, Values

Look = Callable[[], None]  # Raises StoppedEarly if it is time to stop.
# In the time that the top speed takes for a cell. A count, unlike a clock, is alike on all ranks.
MOST_STEPS_PER_CELL = 1000


class Attempt(NamedTuple):
    cost: float  # the sum of the squared residuals; infinite if it failed
    failure: str = ""  # With a finite cost, a rule that it breaks: it guides, and cannot win.
    errors: Reals | None = None


@dataclass(frozen=True)
class Problem(ABC):
    name: str
    unknowns: Unknowns
    start: Point

    @property
    def runs(self) -> int:
        """How many a candidate takes. They may go to different ranks."""
        return 1

    @property
    def errors_per_run(self) -> int:
        """Roughly, where they are many."""
        return 1

    @property
    def pull(self) -> Reals:
        """For each value, the part by which the cost grows with its squared way from the start."""
        return np.zeros(len(self.start))

    @property
    @abstractmethod
    def identity(self) -> object:
        """All that decides a cost, besides the bounds."""

    @abstractmethod
    def errors(self, values: Values, run: int, look: Look) -> tuple[Reals, str]:
        """And the rule that these values break, if any."""

    def residuals(self, errors: Reals) -> tuple[Reals, Reals]:
        """And their derivatives by the errors."""
        return errors, np.ones_like(errors)

    @abstractmethod
    def in_words(self, cost: float) -> str: ...

    @property
    def fingerprint(self) -> str:
        bounds = [(unknown.key, unknown.bounds) for unknown in self.unknowns.keys]
        text = json.dumps([self.identity, bounds, mpi_traffic.__version__])
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def solve_alone(case: Case, look: Look, follows_trips: bool = True) -> dict[str, Reals]:
    """The arrays of a case's one model, by their paths in its group, as `run` gives them."""
    group, found = _group_of(case), solve(case, Team(None), look, follows_trips)
    return {path.removeprefix(f"{group}/"): found[path] for path in sorted(found, key=len)}


def read_alone(case: Case, look: Look) -> Fields:
    """What `run` reads of a case's one model at the stations."""
    group = _group_of(case)
    return solve_for_readings(case, look)[group]


def _group_of(case: Case) -> str:
    """Refuses a candidate that would hold up the search."""
    (model,) = case.macro_models
    crossings = len(case.output_times()) + case.duration / model.grid.dx
    if model.cost(1).steps > MOST_STEPS_PER_CELL * crossings:
        raise TrafficError("its waves are hundreds of times faster than model.top_speed")
    return model.group


def attempt(problem: Problem, point: Point, run: int, look: Look) -> Attempt:
    """A candidate that is invalid or diverges fails alone."""
    look()
    try:
        with np.errstate(all="ignore"):
            errors, broken = problem.errors(problem.unknowns.values(point), run, look)
            cost = float(np.square(problem.residuals(errors)[0]).sum())
    except StoppedEarly:
        raise
    except (TrafficError, ArithmeticError) as error:
        return Attempt(math.inf, str(error))
    if not cost < 1e200:
        return Attempt(math.inf, "its solution does not stay finite")
    return Attempt(cost, broken, errors)
