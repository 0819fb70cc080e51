"""Solving a case without any file: once, or many times with new numbers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mpi_traffic.analysis.scores import Fields, Scorer, of_all_days
from mpi_traffic.arrays import Reals
from mpi_traffic.io import layout
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import day_cases, day_names, has_several_days
from mpi_traffic.loading.load import Written, load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.loop import Simulation
from mpi_traffic.simulation.stations import MeasuredTrack

# Of cells or vehicles times steps: between two calls Python can be interrupted.
WORK_PER_CALL = 10**7
# A change to these tables may change what is read of the measurements.
READ_WITH = ("measured", "units")


def solve(
    case: Case, team: Team, look: Callable[[], None] = lambda: None, follows_trips: bool = True
) -> dict[str, Reals]:
    """Collective. The arrays that a result would hold, by their paths. `look` is called often.

    Those of several days are under days/NAME/, and the readings of them all at the usual paths.
    Unless it `follows_trips`, its travel times and its worst queue mean nothing.
    """
    if has_several_days(case):
        return _solve_days(case, team, look)
    simulation, times = _begin(case, team, follows_trips), case.output_times()
    snapshots = [simulation.snapshot() for _ in _at_output_times(simulation, look)]
    found = {path: np.array([snapshot[path] for snapshot in snapshots]) for path in snapshots[0]}
    for group in layout.groups(case):
        found |= {f"{group.path}/{name}": axis for name, axis in group.coordinates.items()}
    if case.measurements:
        tracks = cast(dict[str, MeasuredTrack], simulation.tracks)
        found |= team.from_leader(
            lambda: _at_the_stations(case, {group: t.readings() for group, t in tracks.items()})
        )
    return {"time": times, **found, **simulation.revised()}


def solve_for_readings(case: Case, look: Callable[[], None] = lambda: None) -> dict[str, Fields]:
    """Of one run on one rank: what `solve` reads at the stations, by group, at less cost."""
    simulation = _begin(case, Team(None), follows_trips=False)
    tracks = cast(dict[str, MeasuredTrack], simulation.tracks)
    for _ in _at_output_times(simulation, look):  # So that it takes the same steps.
        pass
    return {group: track.readings() for group, track in tracks.items()}


def _begin(case: Case, team: Team, follows_trips: bool) -> Simulation:
    if case.breach:
        raise case.breach.error
    for model in case.models:
        model.cost(team.size)  # It refuses a run that would never end.
    simulation = Simulation(case, team)
    for track in simulation.tracks.values():
        track.follows_trips = follows_trips
    return simulation


def _at_output_times(simulation: Simulation, look: Callable[[], None]) -> Iterator[float]:
    case = simulation.case
    size = max(case.particles.count if case.particles else 0, *(m.grid.cells for m in case.models))
    for time in case.output_times().tolist():
        for track in simulation.tracks.values():
            while not track.has_reached(time):
                track.step(time, max(1, WORK_PER_CALL // size))
                look()
        yield time


def _solve_days(case: Case, team: Team, look: Callable[[], None]) -> dict[str, Reals]:
    days = {
        n: solve(day, team, look) for n, day in zip(day_names(case), day_cases(case), strict=True)
    }
    readings = {
        model.group: of_all_days(
            case,
            [
                {n: day[f"{model.group}/measured/{n}"] for n in layout.READINGS}
                for day in days.values()
            ],
        )
        for model in case.models
    }
    found = {f"days/{name}/{path}": day[path] for name, day in days.items() for path in day}
    return found | _at_the_stations(case, readings)


def _at_the_stations(case: Case, by_group: Mapping[str, Fields]) -> dict[str, Reals]:
    assert case.measurements
    found = {f"measured/{name}": getattr(case.measurements, name) for name in layout.READINGS}
    found |= {"measured/moment": case.measurements.t, "measured/station": case.measurements.x}
    scorer = Scorer(case)
    for group, readings in by_group.items():
        errors = {f"error_{n}": np.array(e) for n, e in scorer.mean_errors(readings).items()}
        found |= {f"{group}/measured/{name}": rows for name, rows in (readings | errors).items()}
    return found


@dataclass(frozen=True)
class Prepared:
    """What `prepare` returns. Call it with new values by dotted key, as for `load_case`."""

    written: Written
    rule: Any
    team: Team | None  # None for one rank, so that it can be pickled

    def __call__(self, settings: Mapping[str, Any] | None = None) -> dict[str, Reals]:
        team, written, settings = self.team or Team(None), self.written, settings or {}
        if any(key.lower().startswith(READ_WITH) for key in settings):
            written = written._replace(measurements=None)
        with team.aborting_on_error():
            case = team.on_each(lambda: load_case(written, settings))
            return solve(replace(case, user_rule=self.rule) if self.rule else case, team)
