"""The solvers of a case, by the group of the result that each fills."""

import functools
from collections.abc import Callable

from mpi_traffic.case.case import Case
from mpi_traffic.case.problems import kinetic_problem, macro_problem, particle_problem
from mpi_traffic.io.layout import macro_group
from mpi_traffic.kinetic.solver import KineticSolver
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.solver import MacroSolver
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.simulation.stations import MeasuredTrack
from mpi_traffic.simulation.track import Track
from mpi_traffic.stepping import Saved, Solver, Stopwatch


def model_solver(
    problem: MacroProblem, end: float, team: Team, stopwatch: Stopwatch, saved: Saved | None = None
) -> Solver:
    if problem.scheme == "exact":
        return ExactSolver(problem, end, saved)
    return MacroSolver(problem, team, stopwatch, saved)


def make_tracks(
    case: Case, team: Team, stopwatch: Stopwatch, saved_of: Callable[[str], Saved | None]
) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    track = functools.partial(MeasuredTrack, keeps=team.leads) if case.measured else Track
    if case.particles:
        saved = saved_of("particles")
        particles = ParticleSolver(particle_problem(case), team, stopwatch, saved)
        tracks["particles"] = track(case, particles, case.particle_grid, saved)
    for macro in case.macro:
        saved, end = saved_of(macro_group(macro)), case.time.end / case.scales.time
        if macro.is_kinetic:
            solver: Solver = KineticSolver(kinetic_problem(case, macro), team, stopwatch, saved)
        else:
            solver = model_solver(macro_problem(case, macro), end, team, stopwatch, saved)
        tracks[macro_group(macro)] = track(case, solver, case.grid(macro.dx), saved)
    return tracks
