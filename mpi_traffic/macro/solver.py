"""Finite volumes on one rank's share of the road: Euler steps, or SSP-RK2 for `muscl`."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.macro.arz import ArzEquation
from mpi_traffic.macro.equation import BEHIND, VACUUM, Equation
from mpi_traffic.macro.scalar import ScalarEquation
from mpi_traffic.macro.split import SplitEquation
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.macro import ArzProblem, MacroProblem, ScalarProblem
from mpi_traffic.stepping import Saved, Slab, State, Stopwatch, next_step

# Below the limits of 1/2 and 1 up to which the density stays non-negative.
COURANT = {"muscl": 0.4, "upwind": 0.9, "split": 0.9}


def discretise(problem: MacroProblem) -> Equation:
    if isinstance(problem, ScalarProblem):
        return ScalarEquation(problem)
    assert isinstance(problem, ArzProblem)
    return SplitEquation(problem) if problem.scheme == "split" else ArzEquation(problem)


def time_step(problem: MacroProblem, equation: Equation) -> float:
    return COURANT[problem.scheme] * problem.grid.dx / max(equation.top_speed, 1e-100)


class MacroSolver:
    def __init__(
        self, problem: MacroProblem, team: Team, stopwatch: Stopwatch, saved: Saved | None = None
    ) -> None:
        grid = problem.grid
        self._stopwatch, self._dx, self._two_stages = stopwatch, grid.dx, problem.scheme == "muscl"
        self._equation = equation = discretise(problem)
        self._dt = time_step(problem, equation)
        self._ring = ring = Ring(team, even_bounds(grid.cells, team.size))
        initial = equation.initial()[ring.first : ring.stop]
        self._fields = np.pad(initial, ((BEHIND, equation.ahead), (0, 0)))
        self._own = self._fields[BEHIND : -equation.ahead]
        self._before_step = np.empty_like(self._own)
        self._flux = np.zeros((len(initial) + 1, initial.shape[1]))
        self._sends, self._receives = [], []
        for route, halo in (
            (ring.behind(BEHIND), self._fields[:BEHIND]),
            (ring.ahead(equation.ahead), self._fields[-equation.ahead :]),
        ):
            self._sends += [(to, self._own[first:stop]) for to, first, stop in route.sends]
            self._receives += [(source, halo[first:stop]) for source, first, stop in route.receives]
        self._update = Compiled(_update)
        self.time = 0.0
        if saved:
            self.time = saved.counters["time"]
            saved.read("fields", self._slab())

    def step(self, until: float) -> None:
        dt, self.time = next_step(self.time, until, self._dt)
        if len(self._own):
            self._stage(dt, second=False)
            if self._two_stages:
                self._stage(dt, second=True)
            if self._equation.has_source:
                self._fetch_halo()
                self._equation.add_source(self._fields, dt / self._dx)
        self._stopwatch.lap("macroscopic")

    def _stage(self, dt: float, second: bool) -> None:
        self._fetch_halo()
        self._equation.fluxes(self._fields, self._flux)
        self._update(self._own, self._flux, dt / self._dx, self._before_step, second)

    def _fetch_halo(self) -> None:
        self._ring.team.exchange(self._sends, self._receives)

    def profiles(self) -> dict[str, Reals]:
        self._fetch_halo()
        density = self._own[:, 0]
        fields = {
            name: np.where(density > VACUUM, field, np.nan)
            for name, field in self._equation.profiles(self._fields, self._flux).items()
        }
        whole = self._ring.whole(np.column_stack([density, *fields.values()]))
        return dict(zip(["density", *fields], whole.T, strict=True))

    def state(self) -> State:
        return State({"time": self.time}, {"fields": self._slab()})

    def _slab(self) -> Slab:
        return Slab(self._own, self._ring.first, self._ring.cells)


def _update(fields: Reals, flux: Reals, dt_per_dx: float, before_step: Reals, second: bool) -> None:
    """An Euler step. The second stage ends with the mean of its result and the step's start."""
    values, before = fields.reshape(-1), before_step.reshape(-1)
    inflow, outflow = flux.reshape(-1), flux[1:].reshape(-1)
    for i in range(len(values)):
        advanced = values[i] - dt_per_dx * (outflow[i] - inflow[i])
        if second:
            values[i] = 0.5 * (before[i] + advanced)
        else:
            before[i], values[i] = values[i], advanced
