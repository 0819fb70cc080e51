"""The moves of a search for one model's values, on rank 0: explore, refine and scan."""

import contextlib
import math
import time
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import optimize

from mpi_traffic.arrays import Reals
from mpi_traffic.studies.search.journal import Journal
from mpi_traffic.studies.search.pool import Pool
from mpi_traffic.studies.search.problem import Attempt, Problem
from mpi_traffic.studies.search.unknowns import Point, in_words

SEED = 0
POPULATION_PER_KEY, LEAST_POPULATION = 4, 8
# As parts of the way from one bound to the other.
DIFFERENCES = (0.03, 0.01, 0.003)  # Wave fronts put kinks in the cost, where small ones stall.
# Far from the best values, a few of many days point the way. For each of the differences, one run
# in so many is taken for slopes, if they would otherwise take more runs than the second number.
THINNING, MANY_RUNS = (4, 2, 1), 200
SCAN_STEPS = (0.03, 0.1, 0.3, 1.0)
FIRST_RADIUS, SHORTEST_STEP = 0.3, 1e-3
OTHER_LENGTHS = (0.5, 2, 4)  # of a step that gains: they cost far less than new slopes
LEAST_GAIN = 0.002  # as a part of the cost
SECONDS_BETWEEN_LINES = 5


def as_point(places: Iterable[float]) -> Point:
    return tuple(min(max(round(float(place), 12), 0.0), 1.0) + 0.0 for place in places)


def population_of(problem: Problem, given: int | None) -> int:
    return given or max(LEAST_POPULATION, POPULATION_PER_KEY * len(problem.unknowns.keys))


def stages(problem: Problem, values: int, steps: int) -> list[tuple[float, int, int]]:
    """Each difference, one in how many runs its slopes take, and its most steps."""
    if problem.runs < max(THINNING) or values * problem.runs <= MANY_RUNS:
        return [(difference, 1, steps) for difference in DIFFERENCES]
    most = (max(1, steps * stride // max(THINNING)) for stride in THINNING)  # for the same work
    return list(zip(DIFFERENCES, THINNING, most, strict=True))


class _Enough(Exception):
    """Ends `least_squares` after its first step, or when that grows too short."""


class Search:
    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.problem, self._pool = problem, pool
        self._journal = Journal(pool.folder, problem.fingerprint)
        self.seen: dict[Point, Attempt] = {}  # in the order of the search
        self._pulled: dict[Point, float] = {}
        self._probes, self._said = 0, ("", 0.0)
        self.curvature = np.zeros((len(problem.start),) * 2)  # of the cost, at the last slopes
        if known := len(self._journal):
            pool.console.say(f"{problem.name}: resuming with {known:,} finished candidates")

    @property
    def best(self) -> Point:
        """Of those that break no rule, if there are any."""
        return min(self.seen, key=lambda p: (bool(self.seen[p].failure), self._pulled[p]))

    @property
    def lowest(self) -> Point:
        """Where to go on from."""
        return min(self._pulled, key=self._pulled.__getitem__)

    @property
    def least_cost(self) -> float:
        return self._pulled[self.lowest]

    @property
    def count(self) -> int:
        return len(self.seen) + self._probes

    def costs(self, points: Sequence[Point], stage: str) -> Reals:
        """With the pull."""
        if new := [point for point in dict.fromkeys(points) if not self._journal.get(point)]:
            finished, stop = self._pool.attempts(self.problem, new)
            self._journal.add(finished)
            if stop:
                raise stop
        pull, start = self.problem.pull, np.array(self.problem.start)
        for point in points:
            found = self.seen[point] = Attempt(*self._journal.get(point))
            self._pulled[point] = found.cost * (1 + float((pull * (point - start) ** 2).sum()))
        self._report(stage)
        return np.array([self._pulled[point] for point in points])

    def _report(self, stage: str) -> None:
        problem, seconds = self.problem, time.monotonic() - self._pool.alarm.started
        if stage != self._said[0] or seconds > self._said[1] + SECONDS_BETWEEN_LINES:
            self._said, best = (stage, seconds), self.best
            self._pool.console.say(
                f"{problem.name}: {stage}, {self.count:,} tried, {seconds:.0f} s; best "
                + problem.in_words(self.seen[best].cost)
                + (f" at {in_words(problem.unknowns.values(best))}" if best else "")
            )

    def explore(self, population: int | None, generations: int) -> None:
        """Differential evolution, in which all values of a key move together.

        That crosses the plains on which no single value has an effect.
        """
        unknowns, start = self.problem.unknowns, np.array(self.problem.start)
        size = population_of(self.problem, population)
        levels = np.array([start[unknown.indices].mean() for unknown in unknowns.keys])
        owners, generator = unknowns.owners, np.random.default_rng(SEED)
        strata = generator.permuted(np.tile(np.arange(size), (len(levels), 1)), axis=1).T
        members = (strata + generator.random(strata.shape)) / size  # a Latin hypercube
        members[0] = levels
        optimize.differential_evolution(
            lambda columns: self.costs(
                [as_point(start + (moved - levels)[owners]) for moved in columns.T], "exploring"
            ),
            [(0, 1)] * len(levels),
            maxiter=generations,
            init=members,
            tol=0,
            rng=SEED,
            polish=False,
            vectorized=True,
            updating="deferred",
        )

    def refine(self, steps: int, pieces: int | None = None) -> bool:
        """Returns whether it has settled. With `pieces`, a key's values move in so many blocks."""
        ways = np.eye(len(self.problem.start))
        blocks = [
            block.sum(axis=0)
            for *_, own in self.problem.unknowns.keys
            for block in np.array_split(ways[own], min(pieces or len(own), len(own)))
        ]
        for difference, stride, most in stages(self.problem, len(blocks), steps):
            misses = 0
            for k in range(most):
                cost, runs = self.least_cost, range(k % stride, self.problem.runs, stride)
                self._step(np.array(blocks), difference, runs)
                misses = 0 if self.least_cost < cost * (1 - LEAST_GAIN) else misses + 1
                if misses == min(stride, 2):  # Other days may yet show a way.
                    break
        return misses > 0

    def _step(self, blocks: Reals, difference: float, runs: range) -> None:
        """One of `least_squares`, started afresh: kinks would shrink its radius for good.

        The residuals are turned so that only the first is not zero. The step is the same, and it
        needs only costs and products, which the journal can hold.
        """
        here, origin = self.lowest, np.array(self.lowest)

        def residuals(way: Reals) -> Reals:
            point = as_point(origin + way @ blocks)
            if way.any() and np.abs(point - origin).max() < SHORTEST_STEP:
                raise _Enough
            (cost,) = self.costs([point], "refining")
            return np.append(math.sqrt(cost), np.zeros(len(way)))

        def slopes(way: Reals) -> Reals:
            if way.any() or not self._pulled[here]:
                raise _Enough
            return self._turned_slopes(here, runs, blocks, difference)

        # It keeps strictly within its bounds, and a value must be able to reach ours.
        room = [
            side * ((blocks * left).max(axis=1) + difference)
            for side, left in ((-1, origin), (1, 1 - origin))
        ]
        with contextlib.suppress(_Enough), np.errstate(all="ignore"):
            optimize.least_squares(
                residuals, np.zeros(len(blocks)), slopes, room, x_scale=FIRST_RADIUS, gtol=None
            )
        if (step := self.lowest - origin).any():
            self.costs([as_point(origin + length * step) for length in OTHER_LENGTHS], "refining")

    def _products(self, point: Point, runs: range, blocks: Reals, difference: float) -> Reals:
        """Every other run takes its differences the other way, where the bounds leave room.

        A capacity that is not reached matters only once it is lowered, so one side is not enough.
        """
        middles = blocks @ np.subtract(point, 0.5) / blocks.sum(axis=1)
        inwards = np.where(middles < 0, difference, -difference)
        outwards = np.where(np.abs(middles) + difference <= 0.5, -inwards, inwards)
        total = np.zeros((len(blocks) + 1, len(blocks) + 1))
        for chosen, steps in ((runs[::2], inwards), (runs[1::2], outwards)):
            beside = [as_point(row) for row in point + steps[:, None] * blocks]
            total += self._pool.products(self.problem, point, chosen, beside, steps)
        return total

    def _turned_slopes(self, point: Point, runs: range, blocks: Reals, difference: float) -> Reals:
        if not self._journal.get(question := (point, difference, len(blocks), *runs)):
            self._journal.add({question: self._products(point, runs, blocks, difference).tolist()})
        self._probes += len(blocks)
        products, pull = np.array(self._journal.get(question)), blocks * self.problem.pull
        cost, pulled = self.seen[point].cost, self._pulled[point]
        products *= cost / (products[0, 0] or cost)  # These runs stand for all.
        self.curvature = products[1:, 1:]
        back = pull @ np.subtract(point, self.problem.start)
        first = (products[0, 1:] * pulled / cost + cost * back) / math.sqrt(pulled)
        if not first.any():
            raise _Enough
        whole = self.curvature * pulled / cost + cost * np.diag(pull.sum(axis=1))
        sizes, directions = np.linalg.eigh(whole - np.outer(first, first))
        return np.vstack([first, np.sqrt(sizes.clip(0))[:, None] * directions.T])

    def scan(self, directions: Reals) -> list[list[Point]]:
        """Move each value out to its bounds, along its row of `directions`. By rising value."""
        centre, scans = self.best, []
        for place, direction in zip(centre, directions, strict=True):
            places = np.unique((place + np.outer([-1, 0, 1], SCAN_STEPS)).clip(0, 1))
            scans.append([as_point(centre + (other - place) * direction) for other in places])
        self.costs([point for scan in scans for point in scan], "scanning")
        return scans

    def combine(self, centre: Point, scans: list[list[Point]]) -> None:
        """Try the best move of each scan together: the best two of them, the best four, ..."""
        ends = sorted(
            (min(s, key=self._pulled.__getitem__) for s in scans), key=self._pulled.__getitem__
        )
        moves = [np.subtract(p, centre) for p in ends if self._pulled[p] < self._pulled[centre]]
        counts = (2 ** (k + 1) for k in range(len(moves).bit_length()))
        self.costs([as_point(centre + np.sum(moves[:n], axis=0)) for n in counts], "scanning")
