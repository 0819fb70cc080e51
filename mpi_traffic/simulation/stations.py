"""A solver on a measured road. It is read at the stations as their detectors would read it."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mpi_traffic.analysis.journeys import journey_lines
from mpi_traffic.analysis.scores import Fields, Scorer, summary_lines
from mpi_traffic.io import measured
from mpi_traffic.loading.case import Case
from mpi_traffic.logbook import Log
from mpi_traffic.models.model import Model
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.console import paragraphs
from mpi_traffic.simulation.track import Gauges, Track
from mpi_traffic.stepping import Saved, Slab, Solver, State

# A step may land this part short of a reading, or past it, if another time to land on is so near.
SAME = 1e-12
# A queue of this part of a whole run's demand is more than a jam that is a little mistimed.
LONG_QUEUE = 0.01


class MeasuredTrack(Track):
    """Steps land on the bounds of each measured row's interval, whatever the snapshots are.

    Only the first rank has the readings.
    """

    def __init__(
        self, case: Case, model: Model, team: Team, solver: Solver, saved: Saved | None
    ) -> None:
        super().__init__(case, model, team, solver, saved)
        assert case.measurements
        self._stations = Gauges(case.measurements.x, model.grid, self._road.is_open)
        begins, ends = case.measurements.intervals
        stops = np.union1d(begins, ends)
        self._begins, self._ends = stops.searchsorted(begins), stops.searchsorted(ends)
        self._stops = self._road.readings
        # By stop: the mass that has passed each station, and the density there summed over time.
        self._totals = np.full((len(stops) * team.leads, 2, len(case.measurements.x)), np.nan)
        self._totals[:1], self._next = 0.0, 1
        if saved:
            self._next = saved.counters["stops"]
            saved.read("stations", self._slab())

    def _read(self, log: Log) -> None:
        super()._read(log)
        done = int(self._stops.searchsorted(log.times[-1] * (1 + SAME), "right"))
        rows = log.times.searchsorted(self._stops[self._next : done] * (1 - SAME))
        if len(self._totals) and len(rows):
            self._totals[self._next : done] = self._stations.read(
                log.passed[rows], log.stayed[rows]
            )
        self._next = max(done, self._next)

    def readings(self) -> Fields:
        """Averages over each row's interval; NaN for the rows that are still to come."""
        times = self._stops
        amounts = self._totals[self._ends] - self._totals[self._begins]
        durations = (times[self._ends] - times[self._begins])[:, None]
        return self.averages(amounts[:, 0] / durations, amounts[:, 1] / durations)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        measured = self.model.case.measured
        if measured and measured.demand and measured.demand <= 1:
            outside = self.outside()
            if (queue := outside.most_waiting[0]) > LONG_QUEUE * outside.demanded[0]:
                yield (
                    f"{self.model.name} keeps up to {queue:,.0f} vehicles waiting that the "
                    "measured road let in; unless you have changed the road, it overstates the "
                    "delay, so fit it with measured.demand = 1"
                )

    def state(self) -> State:
        state = super().state()
        state.counters["stops"], state.arrays["stations"] = self._next, self._slab()
        return state

    def _slab(self) -> Slab:
        return Slab(self._totals, 0, len(self._stops))


def write_scores(case: Case, tracks: Mapping[str, Track], result: Path) -> list[str]:
    """On rank 0, at the end: fill in the result, and return the lines for the summary."""
    predictions = []
    for model, (group, track) in zip(case.models, tracks.items(), strict=True):
        if isinstance(track, MeasuredTrack):
            readings = track.readings()
            measured.write(result, group, readings, Scorer(case).mean_errors(readings))
            predictions.append((model.name, readings))
    return (
        paragraphs(summary_lines(case, predictions), journey_lines(case, predictions))[1:]
        if predictions
        else []
    )
