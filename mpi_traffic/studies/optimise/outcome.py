"""The search for one model's plan, and what `optimise` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.loading.load import load_case
from mpi_traffic.studies.optimise.candidates import Optimising, Run
from mpi_traffic.studies.search.problem import Look, solve_alone
from mpi_traffic.studies.search.unknowns import Values, written_value

if TYPE_CHECKING:
    from mpi_traffic.studies.search.search import Search

MOST_ROUNDS = 3
PIECES = (8, 24)  # A long plan takes shape in so many first: each value alone does little.
# As parts of the cost.
ALIKE, NO_EFFECT = 0.01, 1e-4


@dataclass(frozen=True)
class Optimum:
    """What `optimise` returns. All but the last two are by the name of the model."""

    values: dict[str, Values]
    cases: dict[str, Path]  # for `simulate` or `load_case`
    # delay and time_spent in vehicles times the case's time, and the most_waiting at one ramp,
    # the longest queue_length and the longest travel_time.
    before: dict[str, dict[str, float]]
    after: dict[str, dict[str, float]]
    verdicts: dict[str, list[str]]
    report: str = field(repr=False)
    folder: Path


class Found(NamedTuple):
    problem: Optimising
    first: Values  # as the case is written
    values: Values  # the same, if nothing is gained
    after: Run
    spans: Reals  # [value, lowest or highest place that is as good]
    idle: list[bool]  # for each value
    settled: bool
    failures: list[str]
    candidates: int


def find(problem: Optimising, search: "Search", look: Look) -> Found:
    scans, settled = [], True
    search.costs([problem.start], "starting")
    if problem.start:
        search.explore(problem.options.population, problem.options.generations)
    most = max((len(unknown.indices) for unknown in problem.unknowns.keys), default=0)
    for pieces in (p for p in PIECES if 2 * p <= most and np.isfinite(search.least_cost)):
        search.refine(problem.options.steps, pieces)
    for _ in range(MOST_ROUNDS * bool(problem.start)):
        if np.isfinite(search.least_cost):
            search.refine(problem.options.steps)
        centre, cost = search.best, search.least_cost
        scans = search.scan(np.eye(len(centre)))
        search.combine(centre, scans)
        if settled := search.least_cost >= cost - ALIKE * abs(cost - problem.floor):
            break
    best, seen = search.best, search.seen
    if failure := seen[best].failure:
        raise InputError(
            f"none of {search.count:,} plans for {problem.name} will do; widen the bounds in "
            f"[optimise], or raise most_waiting. The best fails as: {failure}"
        )
    idle, spans = [], np.column_stack([best, best])
    for k, scan in enumerate(scans):
        costs, here = np.array([seen[point].cost for point in scan]), seen[centre].cost
        idle.append(bool(np.abs(costs - here).max() <= NO_EFFECT * here))
        limit = here + ALIKE * abs(here - problem.floor)
        good = [best[k], *(p[k] for p in scan if seen[p].cost <= limit and not seen[p].failure)]
        spans[k] = min(good), max(good)
    first, values = _as_written(problem), problem.unknowns.values(best)
    after = solve_alone(load_case(problem.written, values), look)
    if not _is_worth_it(problem, after):
        values, after = first, problem.before
    failures = [found.failure for found in seen.values() if np.isinf(found.cost)]
    return Found(problem, first, values, after, spans, idle, settled, failures, search.count)


def _as_written(problem: Optimising) -> Values:
    filled = problem.case.to_dict()
    return {
        key: varying.lookup.values.tolist() if varying else written_value(filled, key)
        for key, _, varying, _ in problem.unknowns.keys
    }


def _is_worth_it(problem: Optimising, after: Run) -> bool:
    before, options = problem.before, problem.options
    if before["most_waiting"][-1] > (options.most_waiting or np.inf):
        return True
    gain = before[options.objective][-1] - after[options.objective][-1]
    return bool(gain > NO_EFFECT * before["time_spent"][-1])
