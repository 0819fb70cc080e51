"""The longest trip and the longest queue of a run. They come from its log, not its snapshots."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.logbook import Log


@dataclass
class Worst:
    """In the solvers' units."""

    since: float = 0.0  # later than 0 after a checkpoint that has no record
    shortest_trip: float = math.nan
    longest_trip: float = math.nan
    arrival: float = math.nan  # of the vehicle that had the longest trip
    queue_length: float = 0.0
    queue_time: float = 0.0

    def note_trips(self, trips: NDArray) -> NDArray:
        """Returns those that are still under way."""
        is_over = ~np.isnan(trips["duration"])
        if not is_over.any():
            return trips
        durations, arrivals = trips["duration"][is_over], trips["arrival"][is_over]
        self.shortest_trip = float(np.fmin(self.shortest_trip, durations.min()))
        if not self.longest_trip >= durations[longest := durations.argmax()]:
            self.longest_trip, self.arrival = float(durations[longest]), float(arrivals[longest])
        return trips[~is_over]

    def note_queue(self, length: float, time: float) -> None:
        if length > self.queue_length:
            self.queue_length, self.queue_time = length, time


def _most_slow_cells(
    before: Log, log: Log, slow: Reals, thin: float, brief: float, dx: float
) -> tuple[int, float]:
    """The most cells in which traffic, not `thin`, is `slow` from one note to the next, and when.

    In a time that is `brief`, too few vehicles cross a face to tell their speed.
    """
    most, when = 0, 0.0
    for row in range(len(log.times)):
        last, k = (log, row - 1) if row else (before, 0)
        span, count = log.times[row] - last.times[k], 0
        passed, stayed = (last.passed[k], log.passed[row]), (last.stayed[k], log.stayed[row])
        for i in range(len(slow) if span > brief else 0):
            came, went = passed[1][i] - passed[0][i], passed[1][i + 1] - passed[0][i + 1]
            presence, distance = stayed[1][i] - stayed[0][i], max(went, 0.5 * (came + went)) * dx
            count += (distance < slow[i] * presence) & (presence > thin * dx * span)
        if count > most:
            most, when = count, log.times[row]
    return most, when


most_slow_cells = Compiled(_most_slow_cells, same_types=True)
