"""The particle method: the paper's algorithms on one rank's share of the road."""

from dataclasses import replace

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.inlets import Inlets
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.moments import Moments
from mpi_traffic.particles.placement import Placement
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.sweeper import Sweeper
from mpi_traffic.particles.transfer import Transfer
from mpi_traffic.problem.particles import ParticleProblem
from mpi_traffic.stepping import ALL, Outside, Saved, Slab, State, Stopwatch, Tally

# A look at the balance is a collective, and with a hand-over it costs about 300,000 vehicle-steps.
# So a rank does more than that between two looks, as long as it takes from 2 to 20 steps.
WORK_BETWEEN_BALANCES, FEWEST_STEPS, MOST_STEPS = 400_000, 2, 20


def steps_between_balances(traffic_allows: float, vehicles_per_rank: float) -> int:
    affordable = min(WORK_BETWEEN_BALANCES / max(vehicles_per_rank, 1), MOST_STEPS)
    return int(max(traffic_allows, affordable, FEWEST_STEPS))


class ParticleSolver:
    def __init__(
        self,
        problem: ParticleProblem,
        team: Team,
        stopwatch: Stopwatch,
        saved: Saved | None = None,
    ) -> None:
        if saved and "vehicle_mass" in saved.counters:  # It may depend on the end time.
            mass, count = saved.counters["vehicle_mass"], saved.counters["count"]
            classes = tuple(replace(each, vehicle_mass=mass) for each in problem.classes)
            problem = replace(problem, vehicle_mass=mass, count=count, classes=classes)
        self.problem, self._team, self._stopwatch = problem, team, stopwatch
        self.sampling, self._dx = Sampling.of(problem), problem.grid.dx
        self._moments = Moments(problem)
        self.time, self.steps, self._sweeps = 0.0, 0, 0
        if saved:
            self._restore(saved)
        else:
            placements = [Placement(each) for each in problem.each_class]
            self._share_out(np.column_stack([placement.counts for placement in placements]))
            for k, placement in enumerate(placements):
                placement.fill(self.fleet, k)
        self._inlets = Inlets(problem.road, problem.grid, saved)
        self.sweeper = Sweeper(problem, self.sampling, self.transfer, self._inlets, stopwatch)
        self._next_balance = self.steps

    def _share_out(self, counts: Integers) -> None:
        halo_cells, is_open = self.sampling.window - 1, self.problem.road.is_open
        self.transfer = Transfer(self._team, counts, halo_cells, is_open)
        self.fleet = self.transfer.fleet

    def step(self, until: float, most: int = 1) -> int:
        if self.steps >= self._next_balance:
            self.rebalance()
        stop = self.problem.road.next_stop(self.time, until)
        most = min(most, self._next_balance - self.steps)
        self.time, self._sweeps, taken = self.sweeper.take_steps(
            self.time, self._sweeps, stop, most
        )
        self.steps += taken
        return taken

    def rebalance(self) -> None:
        ring = self.transfer.ring
        counts = ring.whole(self.fleet.by_class)
        dt = self.sampling.time_step(counts.sum(axis=1).max() or 1)
        steps = self.transfer.rebalance(counts) * self._dx / dt
        if self.transfer.ring is not ring:
            self._inlets.share(ring)
            self.sweeper.follow_bounds()
        mean = counts.sum() / self._team.size
        self._next_balance = self.steps + steps_between_balances(steps, mean)
        self._stopwatch.lap("balance")

    def tally(self, classes: slice = ALL) -> Tally:
        ledger = self.transfer.ring.whole(self.transfer.ledger)
        counted = ledger.reshape(len(ledger), self.fleet.classes, -1)[:, classes].sum(axis=1)
        return Tally(*counted.T * self.problem.vehicle_mass)

    def outside(self, classes: slice = ALL) -> Outside:
        return self._inlets.outside(self.transfer.ring, classes, self.problem.vehicle_mass)

    def profiles(self, classes: slice = ALL) -> dict[str, Reals]:
        return self._moments.of(self.fleet, self._team, classes)

    def count(self, classes: slice = ALL) -> int:
        """The vehicles on all ranks, counted afresh."""
        fleet = self.fleet
        groups = np.diff(fleet.edges[: fleet.by_class.size + 1]).reshape(fleet.by_class.shape)
        return self._team.sum(np.array([groups[:, classes].sum()])).item()

    def state(self) -> State:
        ring = self.transfer.ring
        counts = ring.whole(self.fleet.by_class)
        counters = {"time": self.time, "steps": self.steps, "sweeps": self._sweeps}
        weights = {"vehicle_mass": self.problem.vehicle_mass, "count": self.problem.count}
        return State(
            counters | weights | self._inlets.counters(ring),
            {"counts": _by_group(self.fleet.by_class, ring), **self._slabs(counts)},
        )

    def _restore(self, saved: Saved) -> None:
        self.time, self.steps = saved.counters["time"], saved.counters["steps"]
        self._sweeps = saved.counters["sweeps"]
        ring = Ring(self._team, even_bounds(self.problem.grid.cells, self._team.size))
        share = np.empty((ring.stop - ring.first, len(self.problem.each_class)), np.int64)
        saved.read("counts", _by_group(share, ring))
        counts = ring.whole(share)
        self._share_out(counts)
        for name, slab in self._slabs(counts).items():
            saved.read(name, slab)

    def _slabs(self, counts: Integers) -> dict[str, Slab]:
        fleet = self.fleet
        own = fleet.span(0, fleet.cells)
        start, total = int(counts[: fleet.first_cell].sum()), int(counts.sum())
        slabs = {
            "offset": Slab(fleet.offset[own], start, total),
            "state": Slab(fleet.state[own], start, total),
        }
        if self.problem.road.is_tallied:
            slabs["ledger"] = Slab(self.transfer.ledger, fleet.first_cell, len(counts))
        return slabs


def _by_group(counts: Integers, ring: Ring) -> Slab:
    classes = counts.shape[1]
    return Slab(counts.reshape(-1), ring.first * classes, ring.cells * classes)
