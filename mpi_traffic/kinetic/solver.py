"""The kinetic equation on one rank's share of the road."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import TrafficError
from mpi_traffic.inlets import Inlets
from mpi_traffic.kinetic import pace
from mpi_traffic.kinetic.nodes import Nodes, given_states, highest_given_state
from mpi_traffic.kinetic.stages import Stages
from mpi_traffic.kinetic.transport import VACUUM
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.stepping import (
    ALL,
    Outside,
    Saved,
    Slab,
    State,
    Stopwatch,
    Tally,
    next_step,
    of_class,
    time_within,
)

# The initial speeds may relax in any time, however short. So steps start at a part of their full
# length, and are then at most a part of the time gone by.
FIRST_STEP, PART_OF_TIME = 2.0**-10, 1 / 24
# The grid of headways is stretched by this factor whenever holding vehicles on it would lower a
# cell's mean headway, in one step, by more than this part of the nodes' spacing.
STRETCH, MOST_LOST = 1.5, 1e-7
LONGEST_HEADWAY = 1e100
# On the paper's road this moves vehicles by half an output bin.
MOST_SPEED_ERROR = 0.005


class KineticSolver:
    def __init__(
        self, problem: KineticProblem, team: Team, stopwatch: Stopwatch, saved: Saved | None = None
    ) -> None:
        self.problem, self._team, self._stopwatch = problem, team, stopwatch
        self._ring = ring = Ring(
            team, even_bounds(problem.grid.cells, team.size), problem.road.is_open
        )
        counters = saved.counters if saved else {}
        self.time, self._rate = counters.get("time", 0.0), counters.get("rate", 0.0)
        nodes = Nodes(problem, counters.get("top") or highest_given_state(problem))
        f = np.zeros((len(problem.each_class), ring.stop - ring.first, nodes.count))
        self._tally = np.zeros((*f.shape[:2], len(Tally._fields)))
        if saved:
            for name, slab in self._slabs(f).items():
                saved.read(name, slab)
        for each, rows in () if saved else zip(problem.each_class, f, strict=True):
            data = each.road.initial_on(problem.grid)
            own = (ring.first <= data.cell) & (data.cell < ring.stop)
            density = data.mass[own] / problem.grid.dx
            nodes.deposit(
                rows, data.cell[own] - ring.first, density, data.state[own], data.spread[own]
            )
        self._typical_density = float(problem.road.initial.density.max()) or 1.0
        self._inlets = Inlets(problem.road, problem.grid, saved)
        self._stages = Stages(problem, ring, self._inlets, nodes, f)

    @property
    def f(self) -> Reals:
        """[class, own cell, node]"""
        return self._stages.f

    @property
    def nodes(self) -> Nodes:
        return self._stages.nodes

    def step(self, until: float, most: int = 1) -> int:
        stop = self.problem.road.next_stop(self.time, until)
        while not self._try_step(stop):
            pass
        self._tally += self._stages.moved
        self._stopwatch.lap("kinetic grid")
        return 1

    def _try_step(self, stop: float) -> bool:
        """If it fails, f is as it was, and the next step will be shorter or the grid wider."""
        problem, stages = self.problem, self._stages
        longest = pace.longest_step(problem, self.nodes, self._rate)
        longest = min(longest, max(PART_OF_TIME * self.time, FIRST_STEP * longest))
        dt, after = next_step(self.time, stop, longest)
        if (needed := self._highest_at_the_ends(dt)) > self.nodes.top:
            self._stretch(needed)
            return False
        has_queue = problem.road.upstream and problem.road.upstream.queues
        strain = stages.step(self.time, dt, bool(has_queue and self.outside().waiting[0] > 0))
        rate, lost = self._team.max(np.array([strain.rate, strain.lost])).tolist()
        fits = lost <= MOST_LOST * self._typical_density
        positive = pace.kept_f_positive(problem, self.nodes, rate, dt)
        self._rate = rate
        if positive and fits:
            self.time = after
            stages.openings.end_step(dt)
            return True
        stages.f[:] = stages.before
        if positive:
            self._require_room(lost)
            self._stretch()
        return False

    def _require_room(self, lost: float) -> None:
        carried = self.problem.driver.state
        if carried == "speed" or lost == np.inf or self.nodes.top > LONGEST_HEADWAY:
            raise TrafficError(
                f"the interaction gave vehicles of the kinetic model a {carried} that is not "
                "allowed; keep speeds in [0, 1], and headways finite and not negative"
            )

    def _highest_at_the_ends(self, dt: float) -> float:
        road = self.problem.road
        if self.problem.driver.state == "speed":
            return 0.0
        times = [time_within(self.time, dt, part) for part in (0, 1)]
        given = [end.at(t) for end in (road.upstream, road.downstream) if end for t in times]
        return max((traffic.state + traffic.spread for traffic in given), default=0.0)

    def _stretch(self, least_top: float = 0.0) -> None:
        nodes = Nodes(self.problem, max(STRETCH * self.nodes.top, least_top))
        f = np.array([nodes.taken_from(self.nodes, rows) for rows in self.f])
        self._stages = Stages(self.problem, self._ring, self._inlets, nodes, f)

    def cautions(self) -> list[str]:
        if self.problem.driver.state == "speed":
            return []
        nodes, first, lines = self.nodes, highest_given_state(self.problem), []
        if nodes.top > first:
            lines.append(
                f"headways outgrew the grid, which followed from {first:.3g} to {nodes.top:.3g}"
            )
        if (error := nodes.speed_error(given_states(self.problem)[0])) > MOST_SPEED_ERROR:
            lines.append(
                f"its nodes are {nodes.spacing:.2g} apart in the headway, which puts speeds off "
                f"by up to {error:.2g}; raise macro.states, or narrow the range of the headways"
            )
        return lines

    def profiles(self, classes: slice = ALL) -> dict[str, Reals]:
        f, nodes = self.f[classes].sum(axis=0), self.nodes
        density = f.sum(axis=1)
        divisor = np.where(density > VACUUM, density, np.nan)
        speed = (f * nodes.speeds).sum(axis=1) / divisor
        variance = (f * (nodes.speeds - speed[:, None]) ** 2).sum(axis=1) / divisor
        fields = {"density": density, "speed": speed, "speed_variance": variance}
        if self.problem.driver.state == "headway":
            fields["headway"] = (f * nodes.states).sum(axis=1) / divisor
        if self.problem.speed_bins:
            fields["distribution"] = nodes.histogram(f, self.problem.speed_bins)
        return {name: self._ring.whole(field) for name, field in fields.items()}

    def tally(self, classes: slice = ALL) -> Tally:
        return Tally(*self._ring.whole(self._tally[classes].sum(axis=0)).T)

    def outside(self, classes: slice = ALL) -> Outside:
        return self._inlets.outside(self._ring, classes)

    def state(self) -> State:
        counters = {"time": self.time, "rate": self._rate, "top": self.nodes.top}
        return State(counters | self._inlets.counters(self._ring), self._slabs(self.f))

    def _slabs(self, f: Reals) -> dict[str, Slab]:
        return {
            of_class(name, k): Slab(rows, self._ring.first, self._ring.cells)
            for name, by_class in (("f", f), ("tally", self._tally))
            for k, rows in enumerate(by_class)
        }
