"""The search for one model's values, and which of them the data determine."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpi_traffic.analysis.scores import Scorer
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.studies.fit.candidates import Fitting
from mpi_traffic.studies.search.unknowns import Point

if TYPE_CHECKING:
    from mpi_traffic.studies.search.search import Search

# Scores within this part of each other count as alike.
ALIKE = 0.01
MOST_ROUNDS = 3
MOST_SCANNED = 20  # Beyond so many values, the slopes say what scans would.


class Findings(NamedTuple):
    best: Point
    scores: dict[Point, float]  # in the order of the search; infinite for a failure
    failures: list[str]
    candidates: int  # with those that were run for slopes
    scans: list[list[Point]]  # for each value, if there are few
    settled: bool  # False if the refinement ran out of steps, or a scan clearly improved on it
    tolerance: float
    spans: Reals  # [value, lowest or highest place that scores alike]


def find(problem: Fitting, search: "Search") -> Findings:
    count, options = len(problem.start), problem.options
    if count:
        search.explore(options.population, options.generations)
    else:
        search.costs([()], "nothing to fit")
    if failure := search.seen[search.best].failure:
        raise InputError(
            f"all {len(search.seen)} candidates of {problem.name} failed; change the "
            f"bounds in [fit]. The first: {failure}"
        )
    scans, settled = [], not count
    for _ in range(MOST_ROUNDS * bool(count)):
        settled, refined = search.refine(options.steps), problem.score(search.least_cost)
        if count <= MOST_SCANNED:
            scans = search.scan(_making_up(search.best, search.curvature))
        if problem.score(search.least_cost) >= refined * (1 - ALIKE):
            break
        settled = False  # A scan has found a better valley.
    best, seen = search.best, search.seen
    scores = {point: problem.score(found.cost) for point, found in seen.items()}
    # For n independent errors, scores within 2/n are alike at 95%. A time counts as one error.
    times = Scorer(problem.first_case).known(options.target).any(axis=1).sum()
    tolerance = max(ALIKE, 2 / times)
    if count <= MOST_SCANNED:
        spans = _scanned_spans(scores, scans, scores[best] * (1 + tolerance))
    else:
        room = seen[best].cost * ((1 + tolerance) ** problem.loss.power - 1)
        spans = _linear_spans(best, search.curvature, room)
    failures = [found.failure for found in seen.values() if found.failure]
    return Findings(best, scores, failures, search.count, scans, settled, tolerance, spans)


def _making_up(best: Point, curvature: Reals) -> Reals:
    """For each value, a direction in which the others make up for it as the slopes suggest.

    With the others held, two keys of which only the product matters would both look sharp.
    """
    directions = np.eye(len(best))
    for k, direction in enumerate(directions):
        others = [j for j, place in enumerate(best) if j != k and 0.01 < place < 0.99]
        among, coupling = curvature[np.ix_(others, others)], curvature[others, k]
        direction[others] = -np.linalg.lstsq(among, coupling, rcond=1e-6)[0]
    return directions


def _scanned_spans(scores: dict[Point, float], scans: list[list[Point]], limit: float) -> Reals:
    spans = []
    for k, scan in enumerate(scans):
        places = [point[k] for point, score in scores.items() if score <= limit]
        for pair in itertools.pairwise(scan):
            (low, inside), (high, outside) = sorted((scores[point], point[k]) for point in pair)
            if low <= limit < high:
                places.append(inside + (outside - inside) * (limit - low) / (high - low))
        spans.append((min(places), max(places)))
    return np.array(spans)


def _linear_spans(best: Point, curvature: Reals, room: float) -> Reals:
    """How far each value can go for `room` more cost, while the others stay within a range."""
    ways = np.sqrt(np.diag(np.linalg.inv(curvature / (room or 1e-100) + np.eye(len(best)))))
    return (np.array(best)[:, None] + np.outer(ways, [-1, 1])).clip(0, 1)
