"""Finite volumes on the ranks that help. The others only keep the time."""

import math

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.macro.equation import VACUUM, Equation
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.stretch import Stretch
from mpi_traffic.macro.timetable import Timetable
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.stepping import Saved, Slab, State, Stopwatch, Tally, next_step

# With fewer cells than this, a rank's messages would cost more than it saves.
CELLS_PER_RANK = 4096


def time_step(problem: MacroProblem, equation: Equation) -> float:
    return SCHEMES[problem.scheme].time_step(problem.grid.dx, equation.top_speed)


def share_out(cells: int, block: int, ranks: int) -> Integers:
    """The bounds of a `Ring`: whole blocks, for as many of the first ranks as help."""
    blocks = math.ceil(cells / block)
    helping = max(1, min(ranks, blocks, cells // CELLS_PER_RANK))
    bounds = np.minimum(even_bounds(blocks, helping) * block, cells)
    return np.pad(bounds, (0, ranks - helping), "edge")


class MacroSolver:
    def __init__(
        self,
        problem: MacroProblem,
        equation: Equation,
        team: Team,
        stopwatch: Stopwatch,
        saved: Saved | None = None,
    ) -> None:
        self._road, self._stopwatch = problem.road, stopwatch
        self._equation = equation
        self._dt = time_step(problem, equation)
        self._timetable = Timetable(self._road, equation, self._dt, SCHEMES[problem.scheme].parts)
        bounds = share_out(problem.grid.cells, equation.block, team.size)
        self._ring = ring = Ring(team, bounds, cut_open=self._road.is_open)
        self._helps = ring.stop > ring.first
        self._stretch = Stretch(problem, equation, ring, equation.initial()[ring.first : ring.stop])
        self.time = 0.0
        if saved:
            self._restore(saved)

    def step(self, until: float, most: int = 1) -> int:
        if self._helps:
            step = self._timetable.next(self.time, until)
            self._stretch.step(step)
            self.time = step.end
        else:
            _, self.time = next_step(self.time, self._road.next_stop(self.time, until), self._dt)
        self._stopwatch.lap("macroscopic")
        return 1

    def profiles(self) -> dict[str, Reals]:
        density = states = self._stretch.own[:, 0]
        if self._helps:
            [now] = self._timetable.moments(np.array([self.time]))
            states = self._equation.states(self._stretch.fields(now), self.time)
        density, states = self._ring.whole(np.column_stack([density, states])).T
        fields = self._equation.profiles(density, states)
        blanked = {name: np.where(density > VACUUM, row, np.nan) for name, row in fields.items()}
        return {"density": density, **blanked}

    def tally(self) -> Tally:
        return Tally(*self._ring.whole(self._stretch.counts.T).T)

    def state(self) -> State:
        own = self._stretch.own
        arrays = {"fields": self._slab(own)}
        if self._road.is_tallied:
            arrays["tally"] = self._slab(self._stretch.counts.T.copy())
        return State({"time": self.time, "components": own.shape[1]}, arrays)

    def _restore(self, saved: Saved) -> None:
        self.time, own, ring = saved.counters["time"], self._stretch.own, self._ring
        if "components" in saved.counters:
            saved.read("fields", self._slab(own))
        else:
            stored = np.empty((len(own), min(own.shape[1], 2)))
            saved.read("fields", self._slab(stored))
            own[:] = self._equation.from_conserved(ring.whole(stored))[ring.first : ring.stop]
        if self._road.is_tallied:
            counts = self._stretch.counts.T.copy()
            saved.read("tally", self._slab(counts))
            self._stretch.counts[:] = counts.T

    def _slab(self, rows: Reals) -> Slab:
        return Slab(rows, self._ring.first, self._ring.cells)
