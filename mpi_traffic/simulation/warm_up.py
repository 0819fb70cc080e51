"""On the first run ever, the second rank compiles the models while the first is at the particles.

Left to the run itself, all ranks would reach each loop together, and wait while one compiles it.
"""

import contextlib
from dataclasses import replace

from mpi_traffic.compiled import cache
from mpi_traffic.errors import TrafficError
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.stepping import Stopwatch


def compile_side_by_side(case: Case, team: Team) -> None:
    """Collective."""
    models = tuple(
        m.table for m in case.macro_models if m.effort(m.grid.cells) <= 1 and not m.law.meets
    )
    if team.size == 1 or not (case.particles and models) or not team.from_leader(cache.is_new):
        return
    if team.rank == 1:
        with contextlib.suppress(TrafficError):  # The run itself will meet it, on all ranks.
            _take_a_step(replace(case, particles=None, macro=models))


def _take_a_step(case: Case) -> None:
    for track in make_tracks(case, Team(None), Stopwatch()).values():
        track.step(case.time.end)
        track.profiles()
