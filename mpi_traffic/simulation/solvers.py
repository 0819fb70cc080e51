"""The solvers of a case, by the group of the result that each fills."""

from collections.abc import Callable

from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.stations import MeasuredTrack
from mpi_traffic.simulation.track import Track
from mpi_traffic.stepping import Saved, Stopwatch


def make_tracks(
    case: Case,
    team: Team,
    stopwatch: Stopwatch,
    saved_of: Callable[[str], Saved | None] = lambda _: None,
) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    track = MeasuredTrack if case.measured else Track
    for model in case.models:
        saved = saved_of(model.group)
        tracks[model.group] = track(case, model, team, model.solver(team, stopwatch, saved), saved)
    return tracks
