"""The time loop of the finite volumes, messages included. It is compiled once for all models."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Listing, run
from mpi_traffic.compiled.jit import inline
from mpi_traffic.logbook import Pages, is_full, record_if_due
from mpi_traffic.parallel.halo import Messages, fetch
from mpi_traffic.parallel.wire import largest
from mpi_traffic.problem.road import SAME_TIME
from mpi_traffic.stepping import next_step, time_within

_next_step, _time_within = inline(next_step), inline(time_within)


class Course(NamedTuple):
    """All that a rank needs to step."""

    clock: NDArray
    # For each stage the calls that find its rates and those that apply them, and then those that
    # settle the step.
    calls: Listing
    parts: Reals  # how far through the step each stage lies, and then its end
    reach: float  # how far the fastest wave may go in a step
    stops: Reals  # rising times to land on, the last of them infinite
    halo: Messages
    agreeing: int  # how many ranks must agree on the wave speed
    pages: Pages
    passed: Reals
    stayed: Reals
    entrance: NDArray


def take_steps(course: Course, next_stop: int, until: float, horizon: float, most: int) -> int:
    """Returns how many. None begins at `horizon` or later, or when the logbook is full."""
    calls, parts, halo, clock = course.calls, course.parts, course.halo, course.clock[0]
    stages, taken = len(parts) - 1, 0
    settles = calls.starts[2 * stages] < calls.starts[2 * stages + 1]
    while taken < most and clock.time < min(until, horizon) and not is_full(course.pages):
        now = clock.time
        while course.stops[next_stop] <= now * (1 + SAME_TIME):
            next_stop += 1
        stop = course.stops[next_stop]
        stop = stop if stop < until * (1 - SAME_TIME) else until
        begin = _time_within(now, min(stop - now, course.reach), 0.0)
        fetch(halo)
        run(calls, 0, begin)
        wave_speed = largest(halo.wire, clock.wave_speed, course.agreeing)
        clock.dt, after = _next_step(now, stop, course.reach / np.maximum(wave_speed, 1e-100))
        for stage in range(stages):
            if stage:
                fetch(halo)
                run(calls, 2 * stage, _time_within(now, clock.dt, parts[stage]))
            run(calls, 2 * stage + 1, _time_within(now, clock.dt, 0.5 * parts[stage + 1]))
        if settles:
            fetch(halo)
            run(calls, 2 * stages, _time_within(now, clock.dt, 1.0))
        clock.time = after
        tallied = course.passed, course.stayed, course.entrance
        record_if_due(course.pages, after, after == stop, *tallied)
        taken += 1
    return taken
