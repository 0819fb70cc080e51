"""Travel times. Imagined vehicles wait their turn, and then move with the traffic around them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline
from mpi_traffic.logbook import Log

TRIP = np.dtype(
    [
        ("arrival", np.float64),  # at the entrance
        ("turn", np.float64),  # the mass that must have entered before it may
        ("place", np.float64),  # in cells from the start; negative while it waits
        ("duration", np.float64),  # NaN until it is out
    ]
)


class Interval(NamedTuple):
    """Two rows of a `Log` that follow each other."""

    passed_then: Reals
    passed_now: Reals
    stayed_then: Reals
    stayed_now: Reals


class Bounds(NamedTuple):
    empty: float  # the road counts as empty below this density
    top_speed: float


def with_new_trips(trips: NDArray, times: Reals, entered: Reals, waiting: Reals) -> NDArray:
    """With those of vehicles that arrive at these times, when so much has entered and waits."""
    new = np.array([times, entered + waiting, -1.0 * (waiting > 0), np.nan * times])
    return np.append(trips.view(float), new.T).view(TRIP)


def follow(
    trips: NDArray,
    own: tuple[Log, Log],
    of_all: tuple[Log, Log],
    free: Reals,
    kinds: Integers,
    shut: NDArray,
    bounds: Bounds,
    dx: float,
) -> None:
    """Through the log of their `own` class and that `of_all`, each after the one row before it.

    `free[kinds[row]]` are the speeds on an empty road. Nobody leaves while the exit is
    `shut[row]`. The trips are in their order of arrival.
    """
    (before, log), first = own, 0
    for trip in trips:
        while first < len(log.times) and log.times[first] <= trip.arrival:
            first += 1
        for row in range(first, len(log.times)):
            if not np.isnan(trip.duration):
                break
            span = log.times[row - 1] if row else before.times[0], log.times[row]
            seen = _interval(own, row), _interval(of_all, row)
            _advance(trip, span, seen, free[kinds[row]], shut[row], bounds, dx)


@inline
def _interval(logs: tuple[Log, Log], row: int) -> Interval:
    before, log = logs
    last, k = (log, row - 1) if row else (before, 0)
    return Interval(last.passed[k], log.passed[row], last.stayed[k], log.stayed[row])


@inline
def _advance(
    trip: Any,
    span: tuple[float, float],
    seen: tuple[Interval, Interval],
    free: Reals,
    is_shut: bool,
    bounds: Bounds,
    dx: float,
) -> None:
    (time, end), (own, of_all) = span, seen
    passed_then, passed_now, _, _ = of_all  # All classes wait in one queue.
    if not end > time:
        return
    least = bounds.empty * dx * (end - time)
    if trip.place < 0.0:
        if passed_now[0] < trip.turn * (1.0 - 1e-10) or passed_now[0] == passed_then[0]:
            return
        part = (trip.turn - passed_then[0]) / (passed_now[0] - passed_then[0])
        time, trip.place = time + min(part, 1.0) * (end - time), 0.0
    while True:
        cell = int(trip.place)
        # Where its own class is absent, it is held up as the others are.
        speed = min(_speed(of_all, cell, free[cell], free[cell], least, dx), free[cell])
        speed = min(_speed(own, cell, free[cell], speed, least, dx), bounds.top_speed)
        is_held = is_shut and cell + 1 == len(free)
        if is_held or speed * (end - time) < (cell + 1 - trip.place) * dx:
            trip.place = min(trip.place + speed * (end - time) / dx, cell + 1.0 - 1e-9)
            return
        time, trip.place = time + (cell + 1 - trip.place) * dx / speed, cell + 1
        if cell + 1 == len(free):
            trip.duration = time - trip.arrival
            return


@inline
def _speed(
    seen: Interval, cell: int, free: float, if_empty: float, least: float, dx: float
) -> float:
    presence = seen.stayed_now[cell] - seen.stayed_then[cell]
    if presence <= least:
        return if_empty
    came = seen.passed_now[cell] - seen.passed_then[cell]
    went = seen.passed_now[cell + 1] - seen.passed_then[cell + 1]
    # The mean of both faces, but for the first and the last of some traffic.
    leaving, mean = min(went * dx / presence, 1.0), 0.5 * (came + went) * dx / presence
    return max(leaving, min(mean, free))


follow_trips = Compiled(follow, same_types=True)
