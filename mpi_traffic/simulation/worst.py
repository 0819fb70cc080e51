"""The longest trip and the longest queue of a run. They come from its log, not its snapshots."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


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
