"""What an engineer asks of an open road: time spent, delay, travel times and queues.

All follow from what a solver has tallied, so they mean the same at every scale.
"""

from typing import Any, NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.logbook import Log
from mpi_traffic.models.model import Model
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Outside, Saved, Slab, State, Tally
from mpi_traffic.trips import TRIP, follow_trips

# As parts of the highest given density. Thinner traffic has no speed, or makes no queue.
EMPTY, NO_QUEUE = 1e-9, 1e-3


class Worst(NamedTuple):
    """Over the snapshots, in the case's units."""

    queue_length: float = 0.0
    queue_time: float = 0.0
    waiting: float = 0.0


class Answers:
    def __init__(self, model: Model, team: Team, now: Log, saved: Saved | None) -> None:
        """`now` is the solver's present state."""
        case, grid, bins = model.case, model.grid, model.output_grid.cells
        self._road, self._grid, self._time_scale, self._leads = (
            case.solved_road,
            grid,
            case.scales.time,
            team.leads,
        )
        self._speed = (
            case.driver.V if case.vehicles.has_speed_law and case.state == "speed" else None
        )
        times = self._road.samples_for(self._speed)[1].ravel() if self._speed else np.zeros(1)
        self._free = self._speeds_when_empty(times).max(axis=0, keepdims=True)
        self._pace = np.divide(
            grid.dx, self._free[0], out=np.zeros(grid.cells), where=self._free[0] > 0
        )
        self._half_free = (
            0.5 * self._free[0, ((np.arange(bins) + 0.5) * grid.cells / bins).astype(int)]
        )
        self._last, kept = now, saved.counters.get("answers", {}) if saved else {}
        self._trips = np.array([*map(tuple, kept.get("trips", []))], TRIP)
        self.worst = Worst(*kept.get("worst", ()))
        if saved and kept:
            rows = self._slab(np.zeros(2 * grid.cells + 2))
            saved.read("log", rows)
            row = team.sum(rows.rows if team.leads else np.zeros(rows.total))
            self._last = Log(row[:1], row[None, 1 : grid.cells + 2], row[None, grid.cells + 2 :])

    def _speeds_when_empty(self, times: Reals) -> Reals:
        if not self._speed:
            return np.ones((1, self._grid.cells))
        return np.nan_to_num(self._speed.at(0.0, self._grid.centres, times[:, None]))

    def read(self, log: Log) -> None:
        free, kinds = self._free, np.zeros(len(log.times), np.int64)
        if self._speed and self._speed.uses("t"):
            middles = 0.5 * (np.append(self._last.times, log.times[:-1]) + log.times)
            firsts, kinds = np.unique(self._speed.kinds("t", middles), return_inverse=True)
            free = self._speeds_when_empty(middles[firsts])
        follow_trips(
            self._trips, self._last, log, free, kinds, EMPTY * self._road.typical, self._grid.dx
        )
        self._last = Log(log.times[-1:].copy(), log.passed[-1:].copy(), log.stayed[-1:].copy())

    def snapshot(
        self, time: float, density: Reals, speed: Reals, tally: Tally, outside: Outside
    ) -> dict[str, float]:
        """From the solvers' units to the case's. A trip begins at each."""
        waiting = outside.waiting[0]
        trip = np.array([(time, tally.came[0] + waiting, -1.0 if waiting else 0.0, np.nan)], TRIP)
        self._trips = np.concatenate([self._trips.view(float), trip.view(float)]).view(TRIP)
        is_slow = (speed < self._half_free) & (density > NO_QUEUE * self._road.typical)
        length = float(np.count_nonzero(is_slow) * self._road.length / len(density))
        if length > self.worst.queue_length:
            self.worst = self.worst._replace(
                queue_length=length, queue_time=time * self._time_scale
            )
        if (waiting := float(outside.waiting.sum())) > self.worst.waiting:
            self.worst = self.worst._replace(waiting=waiting)
        spent, delay = self.time_spent_and_lost(tally, outside)
        return {"time_spent": spent, "delay": delay, "queue_length": length}

    def time_spent_and_lost(self, tally: Tally, outside: Outside) -> tuple[float, float]:
        spent = tally.stayed.sum() + outside.waited.sum()
        needed = 0.5 * ((tally.came + tally.went) * self._pace).sum()
        return spent * self._time_scale, (spent - needed) * self._time_scale

    @property
    def travel_times(self) -> Reals:
        """For the snapshots that this has seen, which are the latest."""
        return self._trips["duration"] * self._time_scale

    @property
    def arrivals(self) -> Reals:
        return self._trips["arrival"] * self._time_scale

    def add_to(self, state: State) -> None:
        kept: dict[str, Any] = {"trips": self._trips.tolist(), "worst": self.worst}
        state.counters["answers"] = kept
        state.arrays["log"] = self._slab(np.concatenate([rows.ravel() for rows in self._last]))

    def _slab(self, numbers: Reals) -> Slab:
        return Slab(numbers if self._leads else numbers[:0], 0, len(numbers))
