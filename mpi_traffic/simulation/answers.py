"""What an engineer asks of an open road: time spent, delay, travel times and queues.

All follow from what a solver has tallied, so they mean the same at every scale.
"""

from dataclasses import asdict

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.logbook import Log, tick_of
from mpi_traffic.models.model import Model
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.worst import Worst
from mpi_traffic.stepping import Outside, Saved, Slab, State, Tally
from mpi_traffic.tailbacks import most_slow_cells
from mpi_traffic.trips import TRIP, Bounds, follow_trips, with_new_trips

# As parts of the highest given density. Thinner traffic has no speed, or makes no queue.
EMPTY, NO_QUEUE = 1e-9, 1e-3


class Answers:
    def __init__(
        self, model: Model, team: Team, now: Log, saved: Saved | None, of_all: "Answers | None"
    ) -> None:
        """`now` is the solver's present state. Those of a class are given those `of_all`."""
        self._of_all = of_all or self
        case, grid, bins = model.case, model.grid, model.output_grid.cells
        self._road, self._grid, self._time_scale = case.solved_road, grid, case.scales.time
        self._leads, self._exit_weight = team.leads, model.exit_weight
        has_law = case.vehicles.has_speed_law and case.state == "speed"
        self._speed = case.driver.V if has_law else None
        times = self._road.samples_for(self._speed)[1].ravel() if self._speed else np.zeros(1)
        self._free = free = self._speeds_when_empty(times).max(axis=0)
        self._bounds = Bounds(EMPTY * self._road.typical, float(free.max()) if of_all else 1.0)
        self._pace = np.divide(grid.dx, free, out=np.zeros(grid.cells), where=free > 0)
        self._half_free = 0.5 * free[((np.arange(bins) + 0.5) * grid.cells / bins).astype(int)]
        self._last, kept = now, saved.counters.get("answers", {}) if saved else {}
        # A trip begins at each snapshot, and one at each note of the log.
        self._trips, self.under_way = (
            np.array([*map(tuple, kept.get(name, []))], TRIP) for name in ("trips", "under_way")
        )
        self.worst = Worst(**kept["worst"]) if kept else Worst(since=float(now.times[0]))
        if saved and kept:
            rows = self._slab(np.zeros(2 * grid.cells + 3))
            saved.read("log", rows)
            row = team.sum(rows.rows if team.leads else np.zeros(rows.total))
            time, passed, stayed, waiting = np.split(row, [1, grid.cells + 2, -1])
            self._last = Log(time, passed[None], stayed[None], waiting)

    def _speeds_when_empty(self, times: Reals) -> Reals:
        if not self._speed:
            return np.ones((1, self._grid.cells))
        return self._speed.at(0.0, self._grid.centres, times[:, None])

    def read(self, log: Log, of_all: Log) -> None:
        """Each class must read before all traffic does."""
        road, dx, last = self._road, self._grid.dx, self._last
        middles = 0.5 * (np.append(last.times, log.times[:-1]) + log.times)
        free, kinds = self._free[None], np.zeros(len(middles), np.int64)
        if self._speed and self._speed.uses("t"):
            firsts, kinds = np.unique(self._speed.kinds("t", middles), return_inverse=True)
            free = self._speeds_when_empty(middles[firsts])
        begun = with_new_trips(self.under_way, log.times, of_all.passed[:, 0], of_all.waiting)
        assert road.downstream
        shut = road.downstream.lets_nobody_out(middles)
        logs = (last, log), (self._of_all._last, of_all)
        for trips in (self._trips, begun):
            follow_trips(trips, *logs, free, kinds, shut, self._bounds, dx)
        self.under_way = self.worst.note_trips(begun)
        limits = 0.5 * self._free, NO_QUEUE * road.typical, 0.5 * tick_of(road)
        cells, when = most_slow_cells(last, log, *limits, dx)
        self.worst.note_queue(cells * dx, when)
        self._last = Log(*(rows[-1:].copy() for rows in log))

    def snapshot(
        self, time: float, density: Reals, speed: Reals, outside: Outside
    ) -> dict[str, float]:
        """From the solvers' units to the case's."""
        now = self._of_all._last
        self._trips = with_new_trips(self._trips, np.array([time]), now.passed[:, 0], now.waiting)
        if time == 0:
            self.under_way = self._trips.copy()
        is_slow = (speed < self._half_free) & (density > NO_QUEUE * self._road.typical)
        length = float(np.count_nonzero(is_slow) * self._road.length / len(density))
        self.worst.note_queue(length, time)
        return {
            "queue_length": length,
            "worst_travel_time": self.worst.longest_trip * self._time_scale,
            "worst_queue_length": self.worst.queue_length,
            "worst_waiting": float(outside.most_waiting.max()),
        }

    def time_spent_and_lost(self, tally: Tally, outside: Outside) -> tuple[float, float]:
        spent = tally.stayed.sum() + outside.waited.sum()
        crossed = tally.came + self._exit_weight * (tally.went - tally.came)
        # The cells blur where a trip begins and ends, which must not show as time gained.
        lost = max(spent - (crossed * self._pace).sum(), 0.0)
        return spent * self._time_scale, lost * self._time_scale

    @property
    def travel_times(self) -> Reals:
        """For the snapshots that this has seen, which are the latest."""
        return self._trips["duration"] * self._time_scale

    def add_to(self, state: State) -> None:
        state.counters["answers"] = {
            "trips": self._trips.tolist(),
            "under_way": self.under_way.tolist(),
            "worst": asdict(self.worst),
        }
        state.arrays["log"] = self._slab(np.concatenate([rows.ravel() for rows in self._last]))

    def _slab(self, numbers: Reals) -> Slab:
        return Slab(numbers if self._leads else numbers[:0], 0, len(numbers))
