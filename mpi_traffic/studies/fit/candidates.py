"""One candidate of a fit: its case is solved, read at the stations, and held against the data."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpi_traffic.analysis.scores import Fields, Scorer, of_all_days, unit_of
from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import day_case, day_cases
from mpi_traffic.loading.load import Written, load_case
from mpi_traffic.studies.fit.table import LOSSES, Loss, Options
from mpi_traffic.studies.search.problem import Look, Problem, read_alone
from mpi_traffic.studies.search.unknowns import Values

# As a part of the mean measured value.
CORNER = 0.01
# If all values of the parameters that vary move by a tenth of their range, the cost grows by 1%.
PULL = 1.0


def predict(case: Case, look: Look) -> Fields:
    """What `run` reads at the stations, step for step, on all days."""
    return of_all_days(case, [read_alone(day, look) for day in day_cases(case)])


@dataclass(frozen=True)
class Fitting(Problem):
    """One model. `training` holds no measurement from `until` on: it cannot be seen by mistake."""

    options: Options
    training: Written
    _latest: dict[str, Case] = field(default_factory=dict)  # by its values, for its other days

    @property
    def runs(self) -> int:
        assert self.training.measurements
        return len(self.training.measurements.runs)

    @property
    def errors_per_run(self) -> int:
        return 1 + self._count * len(self.options.targets) // self.runs

    @property
    def loss(self) -> Loss:
        return LOSSES[self.options.loss]

    @cached_property
    def first_case(self) -> Case:
        return load_case(self.training, self.unknowns.values(self.start))

    @property
    def identity(self) -> object:
        return self.first_case.fingerprint, self._weights, self.options.loss

    @property
    def pull(self) -> Reals:
        """Many values can make up for each other, and would wander where the data say little."""
        varies = np.array([bool(self.unknowns.keys[k].varying) for k in self.unknowns.owners])
        return PULL * varies / max(1, varies.sum())

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """The mean measured value of each target."""
        found = self.first_case.measurements
        return {q: float(np.nanmean(getattr(found, q))) or 1.0 for q in self.options.targets}

    @cached_property
    def _weights(self) -> dict[str, float]:
        alike = self.options.alike or tuple(self._sizes.values())
        return {q: alike[0] / size for q, size in zip(self.options.targets, alike, strict=True)}

    @cached_property
    def _count(self) -> int:
        return int(Scorer(self.first_case).known(self.options.target).sum())

    def errors(self, values: Values, run: int, look: Look) -> tuple[Reals, str]:
        if (key := repr(values)) not in self._latest:
            self._latest.clear()
            self._latest[key] = load_case(self.training, values)
        case = day_case(self._latest[key], run)
        readings, scorer = read_alone(case, look), Scorer(case)
        each = (w * scorer.errors(readings, q)[scorer.known(q)] for q, w in self._weights.items())
        return np.concatenate([*each]), ""

    def residuals(self, errors: Reals) -> tuple[Reals, Reals]:
        found, slopes = self.loss.residuals(errors, CORNER * self._sizes[self.options.target])
        return found / math.sqrt(self._count), slopes / math.sqrt(self._count)

    def score(self, cost: float) -> float:
        return cost ** (1 / self.loss.power)

    def in_words(self, cost: float) -> str:
        return f"{self.score(cost):.4g} {unit_of(self.first_case, self.options.target)}".rstrip()
