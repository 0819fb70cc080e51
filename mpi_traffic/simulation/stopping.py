"""When to write a checkpoint and when to stop. The ranks decide together, between steps."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

import numpy as np

from mpi_traffic.case.tables import Checkpoint
from mpi_traffic.parallel import slurm
from mpi_traffic.parallel.team import Team

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
WALL_TIME, JOB_END = 101, 102
REASONS = {
    **{int(number): f"on {number.name}" for number in SIGNALS},
    WALL_TIME: "on reaching checkpoint.wall_time",
    JOB_END: "ahead of the SLURM job's end",
}
LONGEST_MARGIN_SECONDS = 120.0
# SLURM's limits are whole minutes, so an end that moves by less has only been measured anew.
LEAST_EXTENSION_SECONDS = 30.0
SECONDS_BETWEEN_LOOKS = 0.1
# On shared cores a look is slow, so looks are made rarer until they take this share of the time.
SHARE_FOR_LOOKS, LONGEST_BETWEEN_LOOKS = 0.05, 2.0


class Alarm:
    """The signals and deadlines of one job, which may hold many runs."""

    def __init__(self, team: Team) -> None:
        self.started = time.monotonic()
        self.signalled = 0
        self._expect_end(team.from_leader(slurm.seconds_left))

    def _expect_end(self, left: float) -> None:
        self._job_end = time.monotonic() + left
        self._margin = min(LONGEST_MARGIN_SECONDS, 0.2 * abs(left))

    @contextlib.contextmanager
    def listening(self) -> Iterator["Alarm"]:
        """A signal only sets a flag. A second Ctrl-C interrupts at once."""

        def note(number: int, _: FrameType | None) -> None:
            if number == self.signalled == signal.SIGINT:
                raise KeyboardInterrupt
            self.signalled = number

        ours = SIGNALS if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.signal(number, note) for number in ours}
        try:
            yield self
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def ringing(self, wall_time: float | None) -> int:
        """A key of REASONS, or 0."""
        overdue = wall_time and time.monotonic() - self.started > wall_time
        return WALL_TIME if overdue else self.signalled

    def job_is_ending(self, seconds_to_save: float) -> bool:
        """Before it says yes, this asks SLURM whether the job has been extended."""

        def is_near() -> bool:
            return time.monotonic() + 2 * seconds_to_save > self._job_end - self._margin

        if is_near():
            left = slurm.seconds_left()
            if time.monotonic() + left > self._job_end + LEAST_EXTENSION_SECONDS:
                self._expect_end(left)
        return is_near()


class Decision(NamedTuple):
    stop: str | None
    save: bool
    steps: int  # how many to take before the next look


class Watch:
    """Looks at the clocks about ten times a second, however long a step takes."""

    def __init__(self, settings: Checkpoint, alarm: Alarm, team: Team) -> None:
        self._settings, self._alarm, self._team = settings, alarm, team
        self._last_look = self._last_save = time.monotonic()
        self._seconds_to_save = self._look_took = 0.0

    def look(self, steps_taken: int) -> Decision:
        # One rank asks for all, to spare the scheduler.
        ending = self._team.leads and self._alarm.job_is_ending(self._seconds_to_save)
        alarm = JOB_END if ending else self._alarm.ringing(self._settings.wall_time)
        now = time.monotonic()
        mine = np.array([alarm, now - self._last_save, now - self._last_look, -self._look_took])
        alarm, unsaved, elapsed, shortest_look = self._team.max(mine).tolist()
        self._last_look = time.monotonic()
        self._look_took = self._last_look - now
        affordable = min(-shortest_look / SHARE_FOR_LOOKS, LONGEST_BETWEEN_LOOKS)
        wanted = min(max(SECONDS_BETWEEN_LOOKS, affordable), self._settings.every)
        steps = int(steps_taken * min(wanted / max(elapsed, 1e-9), 8))
        return Decision(REASONS.get(int(alarm)), unsaved > self._settings.every, max(steps, 2))

    def saved(self) -> None:
        now = time.monotonic()
        self._seconds_to_save = now - self._last_look
        self._last_look = self._last_save = now
