"""Candidates shared out over the ranks, and the journal that lets a fit resume.

Rank 0 searches and the others serve. A candidate never spans ranks, so its score does not depend
on their number, and nor does the search. To resume is to search again, with the scores looked up.
"""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.io import files
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.stopping import JOB_END, REASONS, Alarm
from mpi_traffic.studies.fit.candidates import Attempt, attempt
from mpi_traffic.studies.fit.plan import Plan, Point, Problem


class Request(NamedTuple):
    model: int
    points: Sequence[Point]
    with_errors: bool


class Pool:
    def __init__(self, plan: Plan, team: Team, alarm: Alarm) -> None:
        self._plan, self._team, self._alarm = plan, team, alarm

    def look(self) -> None:
        """Raises StoppedEarly, on this rank alone, if it is time to stop."""
        ringing = self._alarm.ringing(self._plan.case.checkpoint.wall_time)
        if reason := REASONS.get(ringing or JOB_END * self._alarm.job_is_ending(0.0)):
            raise StoppedEarly(
                f"stopped {reason}, with the finished candidates kept in {self._plan.folder}; "
                "continue with the same command"
            )

    def serve(self) -> None:
        """On the other ranks, for as long as rank 0 is `leading`."""
        while request := self._team.collect(None)[0]:
            self._work(request)

    @contextlib.contextmanager
    def leading(self) -> Iterator[None]:
        try:
            yield
        except TrafficError:
            self._team.collect(None)
            raise
        self._team.collect(None)

    def attempts(
        self, problem: Problem, points: Sequence[Point], with_errors: bool = False
    ) -> tuple[dict[Point, Attempt], StoppedEarly | None]:
        """Those that were finished, and the reason if some rank has stopped."""
        model = [other.name for other in self._plan.problems].index(problem.name)
        return self._work(self._team.collect(Request(model, points, with_errors))[0])

    def _work(self, request: Request) -> tuple[dict[Point, Attempt], StoppedEarly | None]:
        team, done, stop = self._team, {}, None
        try:
            for point in request.points[team.rank :: team.size]:
                found = attempt(self._plan.problems[request.model], point, self.look)
                done[point] = found if request.with_errors else found._replace(errors=None)
        except StoppedEarly as error:
            stop = error
        shares, stops = zip(*team.collect((done, stop)), strict=True)
        finished = {point: found for share in shares for point, found in share.items()}
        return finished, next(filter(None, stops), None)


class Linearised(NamedTuple):
    """What the slopes of the errors say about the surroundings of one candidate."""

    step: list[float]  # to the best values, if the errors were linear
    curvature: list[list[float]]  # of the squared errors, for each pair of keys


class Journal:
    """What is known of one problem's candidates. A file that cannot be read counts as empty."""

    def __init__(self, folder: Path, problem: Problem) -> None:
        self._path = folder / "candidates" / f"{problem.fingerprint}.json"
        self.attempts: dict[Point, Attempt] = {}
        self.linearised: dict[Point, Linearised] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            attempts, linearised = json.loads(self._path.read_bytes())
            self.attempts = {tuple(p): Attempt(float(score), why) for p, score, why in attempts}
            self.linearised = {tuple(point): Linearised(*found) for point, found in linearised}

    def save(self) -> None:
        attempts = [(point, found.score, found.failure) for point, found in self.attempts.items()]
        try:
            self._path.parent.mkdir(exist_ok=True)
            files.partial(self._path).write_text(json.dumps([attempts, [*self.linearised.items()]]))
            files.publish(self._path)
        except OSError as error:
            raise TrafficError(
                f"cannot write {self._path} ({files.cause(error)}); put that right, "
                "and continue with the same command"
            ) from None
