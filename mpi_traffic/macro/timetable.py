"""The coming steps, and the traffic beyond the ends at each of their stages.

Working out many steps at once keeps formulas and measured series out of the cost of a stage.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.macro.equation import Equation
from mpi_traffic.problem.road import Road
from mpi_traffic.stepping import next_step, time_within

STEPS_AT_ONCE = 256


class Moment(NamedTuple):
    """A time and, on an open road, the fields beyond both ends and the most that may cross them."""

    time: float
    upstream: Reals | None = None
    downstream: Reals | None = None
    most_in: float = np.inf
    most_out: float = np.inf


class Step(NamedTuple):
    dt: float
    end: float
    moments: list[Moment]  # one for each part of the step


class Timetable:
    def __init__(self, road: Road, equation: Equation, longest: float, parts: list[float]) -> None:
        self._road, self._equation, self._longest = road, equation, longest
        self._parts = np.array([time_within(0.0, 1.0, part) for part in parts])
        self._steps: deque[Step] = deque()
        self._until = np.nan

    def next(self, now: float, until: float) -> Step:
        if not self._steps or until != self._until:
            self._steps, self._until = deque(self._plan(now, until)), until
        return self._steps.popleft()

    def _plan(self, now: float, until: float) -> list[Step]:
        stop = self._road.next_stop(now, until)
        spans: list[tuple[float, float, float]] = []
        while not spans or (now < stop and len(spans) < STEPS_AT_ONCE):
            dt, end = next_step(now, stop, self._longest)
            spans.append((now, dt, end))
            now = end
        starts, dts, _ = np.array(spans).T
        moments = self.moments((starts[:, None] + dts[:, None] * self._parts).ravel())
        count = len(self._parts)
        return [
            Step(dt, end, moments[k * count : (k + 1) * count])
            for k, (_, dt, end) in enumerate(spans)
        ]

    def moments(self, times: Reals) -> list[Moment]:
        columns: list = [times.tolist()]
        if self._road.upstream and self._road.downstream:
            ends = self._road.upstream.over(times), self._road.downstream.over(times)
            columns += [self._equation.beyond_end(traffic) for traffic in ends]
            columns += [np.asarray(traffic.most_flow).tolist() for traffic in ends]
        return list(map(Moment, *columns))
