"""What has passed and stayed along the road, noted often enough to follow a vehicle through it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline
from mpi_traffic.problem.road import Road

# Notes are made at every time that steps land on, and this often while the top speed takes for
# the road.
TICKS_PER_CROSSING = 32
SLACK = 1e-6  # of a tick, so that rounding decides nothing
NUMBERS_HELD = 2**14
MARK = np.dtype([("count", np.int64), ("due", np.float64), ("tick", np.float64)])


class Log(NamedTuple):
    """A row for each time. All is counted from t = 0, as in a `Tally`."""

    times: Reals
    passed: Reals  # through each face
    stayed: Reals  # in each cell
    waiting: Reals  # at the entrance, at that time


class Pages(NamedTuple):
    """Room for a `Log` of some cells, which compiled code fills. A row has class after class."""

    mark: NDArray  # one MARK
    log: Log

    @classmethod
    def blank(cls, classes: int, own: int, cells: int, tick: float, time: float) -> "Pages":
        """All ranks get as many. With a `tick` of 0 nothing is noted."""
        rows = max(1, NUMBERS_HELD // cells) if tick else 1
        log = Log(np.empty(rows), *(np.empty((rows, classes * n)) for n in (own + 1, own, 1)))
        return cls(np.array([(0, tick and next_tick(time, tick), tick)], MARK), log)

    def read(self, classes: slice) -> Log:
        """The notes so far, summed over these classes."""
        count, layers = self.mark["count"].item(), self.log.waiting.shape[1]
        times, *noted = (rows[:count] for rows in self.log)
        passed, stayed, waiting = (
            rows.reshape(count, layers, rows.shape[1] // layers)[:, classes].sum(axis=1)
            if layers > 1
            else rows
            for rows in noted
        )
        return Log(times, passed, stayed, waiting.reshape(count))


def next_tick(time: float, tick: float) -> float:
    return (np.floor(time / tick + 2 * SLACK) + 1.0) * tick


_next_tick = inline(next_tick)


@inline
def is_full(pages: Pages) -> bool:
    return pages.mark[0].count == len(pages.log.times)


@inline
def record_if_due(
    pages: Pages, time: float, has_landed: bool, passed: Reals, stayed: Reals, entrance: NDArray
) -> None:
    mark = pages.mark[0]
    if mark.tick and (has_landed or time >= mark.due - SLACK * mark.tick):
        passed_then, stayed_then = pages.log.passed[mark.count], pages.log.stayed[mark.count]
        for i in range(len(passed)):
            passed_then[i] = passed[i]
        for i in range(len(stayed)):
            stayed_then[i] = stayed[i]
        pages.log.times[mark.count], mark.due = time, _next_tick(time, mark.tick)
        for i in range(len(entrance)):
            pages.log.waiting[mark.count, i] = entrance[i].waiting
        mark.count += 1


def tick_of(road: Road) -> float:
    """0 for a road of which no log is kept."""
    return road.length / TICKS_PER_CROSSING * (road.is_open or len(road.readings) > 0)


def step_to_a_note(solver: Any, road: Road, until: float, most: int) -> tuple[int, bool]:
    """Returns the steps taken, and whether there are `notes`.

    A solver that keeps no `log` of its own lands on each tick, and is tallied there.
    """
    if not (tick := tick_of(road)) or hasattr(solver, "log"):
        return solver.step(until, most), bool(tick)
    stop, due = road.next_stop(solver.time, until), next_tick(solver.time, tick)
    stop = due if due < stop - SLACK * tick else stop
    return solver.step(stop, most), solver.time >= stop


def notes(solver: Any) -> Log:
    """Those of the last `step_to_a_note`."""
    return solver.log() if hasattr(solver, "log") else present(solver)


def present(solver: Any) -> Log:
    came, went, _, _, stayed = solver.tally()
    passed, waiting = np.append(came, went[-1]), solver.outside().waiting[:1].copy()
    return Log(np.array([solver.time]), passed[None], stayed[None].copy(), waiting)
