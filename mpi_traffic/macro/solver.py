"""Finite volumes on the ranks that help. The others only learn the time."""

import math

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import numbers
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.inlets import Inlets
from mpi_traffic.logbook import Log, Pages, tick_of
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.macro.loop import Course, take_steps
from mpi_traffic.macro.mixture import Mixture
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.stretch import Stretch
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.stepping import ALL, Outside, Saved, Slab, State, Stopwatch, Tally, of_class

# With fewer cells than this, a rank's messages would cost more than it saves.
CELLS_PER_RANK = 4096
# No halo may reach past the first rank to the entrance, whose queue only that rank knows.
WIDEST_HALO = 5

_take_steps = Compiled(take_steps, same_types=True)


def time_step(problem: MacroProblem, mixture: Mixture) -> float:
    return SCHEMES[problem.scheme].time_step(problem.grid.dx, mixture.top_speed)


def share_out(cells: int, block: int, ranks: int) -> Integers:
    """The bounds of a `Ring`: whole blocks, for as many of the first ranks as help."""
    blocks = math.ceil(cells / block)
    helping = max(1, min(ranks, blocks, cells // max(CELLS_PER_RANK, WIDEST_HALO)))
    bounds = np.minimum(even_bounds(blocks, helping) * block, cells)
    return np.pad(bounds, (0, ranks - helping), "edge")


class MacroSolver:
    def __init__(
        self,
        problem: MacroProblem,
        mixture: Mixture,
        team: Team,
        stopwatch: Stopwatch,
        saved: Saved | None = None,
    ) -> None:
        road, grid, scheme = problem.road, problem.grid, SCHEMES[problem.scheme]
        self._road, self._stopwatch, self._equation = road, stopwatch, mixture.equations[0]
        bounds = share_out(grid.cells, mixture.block, team.size)
        self._ring = ring = Ring(team, bounds, cut_open=road.is_open)
        self._helping, self._inlets = int((np.diff(bounds) > 0).sum()), Inlets(road, grid, saved)
        own = mixture.initial()[:, ring.first : ring.stop]
        self._stretch = stretch = Stretch(problem, mixture, ring, self._inlets, own)
        self.time = 0.0
        if saved:
            self._restore(saved)
        self._pages = Pages.blank(len(own), own.shape[1], grid.cells, tick_of(road), self.time)
        self._course = None
        if own.size:
            self._course = Course(
                stretch.clock,
                stretch.program.listing,
                np.array(scheme.parts),
                scheme.courant * grid.dx,
                np.append(road.stops, np.inf),
                stretch.halo.messages,
                self._helping if mixture.finds_waves else 1,
                self._pages,
                stretch.passed.reshape(-1),
                stretch.stayed.reshape(-1),
                self._inlets.entrance,
            )

    def step(self, until: float, most: int = 1) -> int:
        taken, team = 0, self._ring.team
        self._pages.mark["count"] = 0
        if course := self._course:
            horizon, course.clock["time"] = self._look_ahead(), self.time
            next_stop = int(course.stops.searchsorted(self.time))
            with numbers.LOCK:
                taken = _take_steps(course, next_stop, float(until), horizon, most)
            self.time = course.clock["time"].item()
        if self._helping < team.size:
            news = team.max(np.array([self.time, taken, self._pages.mark["count"].item()]))
            self.time, taken, self._pages.mark["count"] = float(news[0]), int(news[1]), news[2]
        self._stopwatch.lap("macroscopic")
        return taken

    def _look_ahead(self) -> float:
        """Prepares the ends, and returns the time up to which steps may begin."""
        if not (timetable := self._stretch.timetable):
            return math.inf
        timetable.prepare(self.time)
        return float(timetable.horizon)

    def log(self, classes: slice = ALL) -> Log:
        """The notes of the last call of `step`."""
        times, passed, stayed, waiting = log = self._pages.read(classes)
        ring = self._ring
        if ring.team.size == 1:
            return log
        came, went, stayed = (
            ring.whole(own.T).T for own in (passed[:, :-1], passed[:, 1:], stayed)
        )
        at_entrance = np.array([times, waiting]) if ring.team.leads else np.zeros((2, len(times)))
        times, waiting = ring.team.sum(at_entrance)
        # Row by row in memory, as the compiled loop that follows the trips takes them.
        passed = np.ascontiguousarray(np.column_stack([came, went[:, -1]]))
        return Log(times, passed, np.ascontiguousarray(stayed), waiting)

    def profiles(self, classes: slice = ALL) -> dict[str, Reals]:
        density = states = self._stretch.own[classes, :, 0].sum(axis=0)
        if self._course:
            self._look_ahead()
            states = self._stretch.states(self.time, classes)
        density, states = self._ring.whole(np.array([density, states]).T).T
        fields = self._equation.profiles(density, states)
        blanked = {name: np.where(density > VACUUM, row, np.nan) for name, row in fields.items()}
        return {"density": density, **blanked}

    def tally(self, classes: slice = ALL) -> Tally:
        return Tally(*self._ring.whole(self._own_tallies()[classes].sum(axis=0)).T)

    def outside(self, classes: slice = ALL) -> Outside:
        return self._inlets.outside(self._ring, classes)

    def _own_tallies(self) -> Reals:
        """[class, cell, field of a Tally]"""
        passed, ramps, stayed = (
            self._stretch.passed,
            self._stretch.ramps.tally,
            self._stretch.stayed,
        )
        return np.stack([passed[:, :-1], passed[:, 1:], ramps[:, 0], ramps[:, 1], stayed], axis=2)

    def state(self) -> State:
        own = self._stretch.own
        held = {"fields": own} | ({"tally": self._own_tallies()} if self._road.is_tallied else {})
        arrays = {
            of_class(name, k): self._slab(rows)
            for name, by_class in held.items()
            for k, rows in enumerate(by_class)
        }
        counters = {"time": self.time, "components": own.shape[2]}
        return State(counters | self._inlets.counters(self._ring), arrays)

    def _restore(self, saved: Saved) -> None:
        self.time, stretch, ring = saved.counters["time"], self._stretch, self._ring
        for k, own in enumerate(stretch.own):
            if "components" in saved.counters:
                saved.read(of_class("fields", k), self._slab(own))
            else:
                stored = np.empty((len(own), min(own.shape[1], 2)))
                saved.read("fields", self._slab(stored))
                own[:] = self._equation.from_conserved(ring.whole(stored))[ring.first : ring.stop]
        for k, counts in enumerate(self._own_tallies() if self._road.is_tallied else ()):
            saved.read(of_class("tally", k), self._slab(counts))
            tally = Tally(*counts.T)
            stretch.passed[k, 1:], stretch.passed[k, :-1] = tally.went, tally.came
            stretch.ramps.tally[k], stretch.stayed[k] = (
                (tally.joined, tally.turned_off),
                tally.stayed,
            )

    def _slab(self, rows: Reals) -> Slab:
        return Slab(rows, self._ring.first, self._ring.cells)
