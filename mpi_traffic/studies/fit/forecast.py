"""What `check` says of a fit: its size, and its time from one run of each model."""

import time

from mpi_traffic.errors import InputError
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import day_case
from mpi_traffic.loading.load import load_case, read_source
from mpi_traffic.simulation.forecast import TRIAL_SECONDS, Forecast, duration
from mpi_traffic.simulation.ranks import in_words
from mpi_traffic.studies.fit.candidates import Fitting
from mpi_traffic.studies.fit.findings import MOST_SCANNED
from mpi_traffic.studies.fit.plan import plan_fit
from mpi_traffic.studies.search import search
from mpi_traffic.studies.search.problem import attempt


def fit_lines(case: Case, ranks: int) -> list[str]:
    try:
        plan = plan_fit(read_source(case)._replace(measurements=case.measurements), {}, None)
    except InputError as error:
        return [f"fit: it would be refused, as {error}"]
    lines = [f"fit: to the {plan.aim}"]
    for problem in (problem for problem in plan.problems if problem.start):
        count, seconds = len(problem.start), _seconds_per_run(problem) * problem.runs
        fewest, most = _candidates(problem)
        each = seconds / min(ranks, (count + 1) * problem.runs)
        lines.append(
            f"  {problem.name}: {count:,} values{f' on {problem.runs:,} days' * (problem.runs > 1)}"
            f", about {duration(fewest * each)} to {duration(most * each)} on {in_words(ranks)}"
        )
    return lines


def _candidates(problem: Fitting) -> tuple[int, int]:
    """With one step for each difference, and with as many as one round allows."""
    count, options = len(problem.start), problem.options
    fixed = search.population_of(problem, options.population) * (options.generations + 1)
    fixed += 2 * len(search.SCAN_STEPS) * count * (count <= MOST_SCANNED)
    stages = search.stages(problem, count, options.steps)
    each = [(count // stride + 2 + len(search.OTHER_LENGTHS), most) for _, stride, most in stages]
    return fixed + sum(size for size, _ in each), fixed + sum(size * most for size, most in each)


def _seconds_per_run(problem: Fitting) -> float:
    stepping = Forecast(day_case(problem.first_case, 0)).seconds(1)
    if stepping > TRIAL_SECONDS:
        return stepping
    # A short run is mostly set-up, which only a whole one shows.
    began = time.process_time()
    load_case(problem.training, problem.unknowns.values(problem.start))
    loaded = time.process_time()
    attempt(problem, problem.start, 0, lambda: None)
    ended = time.process_time()
    return ended - loaded - (loaded - began) * (1 - 1 / problem.runs)
