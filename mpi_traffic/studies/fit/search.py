"""The search for one model's values, on rank 0: explore, refine, then scan along each key."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.studies.fit.candidates import Attempt
from mpi_traffic.studies.fit.outcome import Findings
from mpi_traffic.studies.fit.plan import Point, Problem
from mpi_traffic.studies.fit.pool import Journal, Linearised, Pool
from mpi_traffic.studies.fit.table import Loss, Options

SEED = 0
POPULATION_PER_KEY, LEAST_POPULATION = 4, 8
MOST_ROUNDS, MOST_REFINEMENTS = 3, 12
STEP_LENGTHS = (0.3, 1.0, 2.0, 5.0)
# As parts of the score.
LEAST_GAIN, MOST_GAIN_BY_SCANS, SMOOTHING = 0.001, 0.01, 0.05
# As parts of the way from one bound to the other.
SLOPE_STEP = 0.01
SCAN_STEPS = (0.03, 0.1, 0.3, 1.0)


def _point(places: Iterable[float]) -> Point:
    return tuple(min(max(round(float(place), 12), 0.0), 1.0) for place in places)


def _linearise(point: Reals, errors: Reals, slopes: Reals, loss: Loss) -> Linearised:
    """`slopes` is [key, error]. Sums are not left to BLAS, where they may depend on its threads."""
    size, power = loss.of(errors) or 1.0, loss.power

    def smoothed_score(step: Reals) -> tuple[float, Reals]:
        expected = (errors + np.einsum("k,kn->n", step, slopes)) / size
        lengths = np.hypot(expected, SMOOTHING)
        pulls = power * expected * lengths ** (power - 2) / (size * len(errors))
        return np.mean(lengths**power), np.einsum("kn,n->k", slopes, pulls)

    room = optimize.Bounds(-point, 1 - point)
    step = optimize.minimize(smoothed_score, 0 * point, jac=True, bounds=room, method="L-BFGS-B").x
    return Linearised(step.tolist(), np.einsum("in,jn->ij", slopes, slopes).tolist())


class Search:
    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        journal: Journal,
        progress: Callable[[str, "Search"], None],
    ) -> None:
        self._problem, self._pool, self._journal, self._progress = problem, pool, journal, progress
        self._keys = len(problem.bounds)
        self.seen: dict[Point, Attempt] = {}

    @property
    def best(self) -> Point:
        return min(self.seen, key=lambda point: self.seen[point].score)

    @property
    def _best_score(self) -> float:
        return self.seen[self.best].score

    def run(self, options: Options) -> Findings:
        if self._keys:
            self._explore(options)
        else:
            self._scores([()], "nothing to fit")
        if failure := self.seen[self.best].failure:
            raise InputError(
                f"all {len(self.seen)} candidates of {self._problem.name} failed; change the "
                f"bounds in [fit]. The first: {failure}"
            )
        scans, settled = [], not self._keys
        for _ in range(MOST_ROUNDS * bool(self._keys)):
            settled, refined = self._refine(), self._best_score
            scans = self._scan()
            if self._best_score >= refined * (1 - MOST_GAIN_BY_SCANS):
                break
            settled = False  # A scan has found a better valley.
        return Findings(self.best, self.seen, scans, settled)

    def _scores(self, points: Sequence[Point], stage: str) -> Reals:
        known = self._journal.attempts
        if new := [point for point in dict.fromkeys(points) if point not in known]:
            finished, stop = self._pool.attempts(self._problem, new)
            known |= finished
            self._journal.save()
            if stop:
                raise stop
        self.seen |= {point: known[point] for point in points}
        self._progress(stage, self)
        return np.array([known[point].score for point in points])

    def _explore(self, options: Options) -> None:
        """Differential evolution, a whole generation at a time."""
        size = options.population or max(LEAST_POPULATION, POPULATION_PER_KEY * self._keys)
        population = qmc.LatinHypercube(self._keys, rng=SEED).random(size)
        population[0] = self._problem.start
        optimize.differential_evolution(
            lambda columns: self._scores([*map(_point, columns.T)], "exploring"),
            [(0, 1)] * self._keys,
            maxiter=options.generations,
            init=population,
            tol=0,
            rng=SEED,
            polish=False,
            vectorized=True,
            updating="deferred",
        )

    def _refine(self) -> bool:
        """Step towards the best values of the linearised model until that gains no more.

        A wave front makes the errors far from linear, so several lengths of each step are tried.
        """
        for _ in range(MOST_REFINEMENTS):
            here, before = self.best, self._best_score
            step = np.array(self._linearised(here).step)
            self._scores([_point(here + length * step) for length in STEP_LENGTHS], "refining")
            if self._best_score >= before * (1 - LEAST_GAIN):
                return True
        return False

    def _linearised(self, point: Point) -> Linearised:
        known = self._journal.linearised
        if point not in known:
            steps = np.where(np.array(point) < 0.5, SLOPE_STEP, -SLOPE_STEP)
            beside = [_point(row) for row in point + np.diag(steps)]
            finished, stop = self._pool.attempts(self._problem, [point, *beside], with_errors=True)
            if stop:
                raise stop
            here, there = finished[point].errors, [finished[other].errors for other in beside]
            assert here is not None
            slopes = [
                0 * here if errors is None else (errors - here) / step
                for errors, step in zip(there, steps, strict=True)
            ]
            known[point] = _linearise(np.array(point), here, np.array(slopes), self._problem.loss)
            self._journal.save()
        return known[point]

    def _scan(self) -> list[list[Point]]:
        """Move each key out to its bounds, while the others make up for it as the slopes suggest.

        With the others held, two keys of which only the product matters would both look sharp.
        """
        best = self.best
        curvature = np.array(self._linearised(best).curvature)
        scans = []
        for key, place in enumerate(best):
            others = [k for k in range(self._keys) if k != key and 0.01 < best[k] < 0.99]
            direction = np.eye(self._keys)[key]
            among, coupling = curvature[np.ix_(others, others)], curvature[others, key]
            direction[others] = -np.linalg.lstsq(among, coupling, rcond=1e-6)[0]
            places = np.unique((place + np.outer([-1, 0, 1], SCAN_STEPS)).clip(0, 1))
            scans.append([_point(best + (other - place) * direction) for other in places])
        self._scores([point for scan in scans for point in scan], "scanning")
        return scans
