"""Travel times. Imagined vehicles wait their turn, and then move with the traffic around them."""

from typing import Any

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


def with_new_trips(trips: NDArray, times: Reals, entered: Reals, waiting: Reals) -> NDArray:
    """With those of vehicles that arrive at these times, when so much has entered and waits."""
    new = np.array([times, entered + waiting, -1.0 * (waiting > 0), np.nan * times])
    return np.append(trips.view(float), new.T).view(TRIP)


def follow(
    trips: NDArray,
    before: Log,
    log: Log,
    free: Reals,
    kinds: Integers,
    shut: NDArray,
    empty: float,
    dx: float,
) -> None:
    """Through a log. `before` has the one row before it.

    `free[kinds[row]]` are the speeds on an empty road, which is one whose density is below `empty`.
    Nobody leaves while the exit is `shut[row]`. The trips are in their order of arrival.
    """
    first = 0
    for trip in trips:
        while first < len(log.times) and log.times[first] <= trip.arrival:
            first += 1
        for row in range(first, len(log.times)):
            if not np.isnan(trip.duration):
                break
            last, k = (log, row - 1) if row else (before, 0)
            span = last.times[k], log.times[row]
            passed, stayed = (last.passed[k], log.passed[row]), (last.stayed[k], log.stayed[row])
            _advance(trip, span, passed, stayed, free[kinds[row]], shut[row], empty, dx)


@inline
def _advance(
    trip: Any,
    span: tuple[float, float],
    passed: tuple[Reals, Reals],
    stayed: tuple[Reals, Reals],
    free: Reals,
    is_shut: bool,
    empty: float,
    dx: float,
) -> None:
    (time, end), (passed_then, passed_now) = span, passed
    if not end > time:
        return
    least = empty * dx * (end - time)
    if trip.place < 0.0:
        if passed_now[0] < trip.turn * (1.0 - 1e-10) or passed_now[0] == passed_then[0]:
            return
        part = (trip.turn - passed_then[0]) / (passed_now[0] - passed_then[0])
        time, trip.place = time + min(part, 1.0) * (end - time), 0.0
    while True:
        cell = int(trip.place)
        came, went = (
            passed_now[cell] - passed_then[cell],
            passed_now[cell + 1] - passed_then[cell + 1],
        )
        presence, speed = stayed[1][cell] - stayed[0][cell], free[cell]
        if presence > least:
            # The mean of both faces, but for the first and the last of some traffic.
            leaving, mean = min(went * dx / presence, 1.0), 0.5 * (came + went) * dx / presence
            speed = max(leaving, min(mean, speed))
        is_held = is_shut and cell + 1 == len(free)
        if is_held or speed * (end - time) < (cell + 1 - trip.place) * dx:
            trip.place = min(trip.place + speed * (end - time) / dx, cell + 1.0 - 1e-9)
            return
        time, trip.place = time + (cell + 1 - trip.place) * dx / speed, cell + 1
        if cell + 1 == len(free):
            trip.duration = time - trip.arrival
            return


follow_trips = Compiled(follow, same_types=True)
