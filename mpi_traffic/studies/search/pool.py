"""Candidates shared out over the ranks.

Rank 0 searches and the others serve. A run never spans ranks, and sums over runs are taken in
their order, so no cost depends on the number of ranks, and nor does the search.
"""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import StoppedEarly, TrafficError, refusal
from mpi_traffic.io import files
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.stopping import JOB_END, REASONS, Alarm
from mpi_traffic.studies.search.problem import Attempt, Problem, attempt
from mpi_traffic.studies.search.unknowns import Point

Outcome = TypeVar("Outcome")
Task = tuple[Point, int]  # a candidate, and one of its runs
MOST_ERRORS = 10**7  # in memory at once, while slopes are taken


class Request(NamedTuple):
    problem: int
    tasks: Sequence[Task]
    with_errors: bool


class Pool:
    def __init__(
        self,
        problems: Sequence[Problem],
        folder: Path,
        wall_time: float | None,
        team: Team,
        alarm: Alarm,
        console: Console,
    ) -> None:
        self._problems, self._wall_time, self._team = problems, wall_time, team
        self.folder, self.alarm, self.console = folder, alarm, console

    def look(self) -> None:
        """Raises StoppedEarly, on this rank alone, if it is time to stop."""
        ringing = self.alarm.ringing(self._wall_time)
        if reason := REASONS.get(ringing or JOB_END * self.alarm.job_is_ending(0.0)):
            raise StoppedEarly(
                f"stopped {reason}, with the finished candidates kept in {self.folder}; "
                "continue with the same command"
            )

    def led_by(self, work: Callable[[], Outcome]) -> Outcome:
        """Collective. Rank 0 does the work, with the folder to itself, and all get the outcome."""
        team = self._team
        found = team.on_each(lambda: self._lead(work) if team.leads else self._serve())
        return team.from_leader(lambda: cast(Outcome, found))

    def _serve(self) -> None:
        while request := self._team.collect(None)[0]:
            self._work(request)

    def _lead(self, work: Callable[[], Outcome]) -> Outcome:
        try:
            with contextlib.ExitStack() as held:
                try:
                    held.enter_context(files.claim(self.folder / "fit", self.console.notify))
                except files.InUse:
                    remedy = "wait for it, or choose another"
                    complaint = f"is in use by a search that is still going; {remedy}"
                    raise refusal("--output", str(self.folder), complaint) from None
                outcome = work()
        except TrafficError:
            self._team.collect(None)
            raise
        self._team.collect(None)
        return outcome

    def attempts(
        self, problem: Problem, points: Sequence[Point]
    ) -> tuple[dict[Point, Attempt], StoppedEarly | None]:
        """Those that were finished, and the reason if some rank has stopped."""
        runs, finished = range(problem.runs), {}
        done, stop = self._ask(problem, [(point, run) for point in points for run in runs], False)
        for point in points:
            if all((point, run) in done for run in runs):
                costs, failures, _ = zip(*(done[point, run] for run in runs), strict=True)
                finished[point] = Attempt(sum(costs), next(filter(None, failures), ""))
        return finished, stop

    def products(
        self, problem: Problem, point: Point, chosen: range, beside: Sequence[Point], steps: Reals
    ) -> Reals:
        """Of the residuals (row 0) and their slopes towards each point beside, with each other.

        They are summed over the chosen runs.
        """
        total = np.zeros((len(beside) + 1, len(beside) + 1))
        at_once = max(1, MOST_ERRORS // (len(total) * problem.errors_per_run))
        for first in range(0, len(chosen), at_once):
            runs = chosen[first : first + at_once]
            done, stop = self._ask(problem, [(p, r) for p in (point, *beside) for r in runs], True)
            if stop:
                raise stop
            for run in runs:
                here = cast(Reals, done[point, run].errors)
                rows = np.zeros((len(total), len(here)))
                rows[0], weights = problem.residuals(here)
                for row, other, step in zip(rows[1:], beside, steps, strict=True):
                    if (there := done[other, run].errors) is not None:
                        row[:] = weights * (there - here) / step
                # Not left to BLAS, where a sum may depend on its threads.
                total += np.einsum("in,jn->ij", rows, rows)
        return total

    def _ask(
        self, problem: Problem, tasks: Sequence[Task], with_errors: bool
    ) -> tuple[dict[Task, Attempt], StoppedEarly | None]:
        number = [other.name for other in self._problems].index(problem.name)
        return self._work(self._team.collect(Request(number, tasks, with_errors))[0])

    def _work(self, request: Request) -> tuple[dict[Task, Attempt], StoppedEarly | None]:
        team, done, stop = self._team, {}, None
        # Neighbouring tasks share a candidate, whose case is then loaded once.
        first, last = (len(request.tasks) * k // team.size for k in (team.rank, team.rank + 1))
        try:
            for task in request.tasks[first:last]:
                found = attempt(self._problems[request.problem], *task, self.look)
                done[task] = found if request.with_errors else found._replace(errors=None)
        except StoppedEarly as error:
            stop = error
        shares, stops = zip(*team.collect((done, stop)), strict=True)
        finished = {task: found for share in shares for task, found in share.items()}
        return finished, next(filter(None, stops), None)
