"""The particle method: the paper's algorithms on one rank's share of the road."""

import math

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.formulas import is_costly
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.parallel.ring import Ring, even_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.crossing import Crossing
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.moments import Moments
from mpi_traffic.particles.partners import BLOCK, Partners
from mpi_traffic.particles.placement import Placement
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.step import Constants, Sweep, settle_first_cell, sweep_cells
from mpi_traffic.particles.transfer import Transfer
from mpi_traffic.problem.particles import ParticleProblem
from mpi_traffic.stepping import Saved, Slab, State, Stopwatch, next_step

# Looking at the balance is a global collective, so it never happens at every step.
FEWEST_STEPS_BETWEEN_BALANCES = 2


class ParticleSolver:
    def __init__(
        self,
        problem: ParticleProblem,
        team: Team,
        stopwatch: Stopwatch,
        saved: Saved | None = None,
    ) -> None:
        self.problem, self._team, self._stopwatch = problem, team, stopwatch
        self.sampling = sampling = Sampling.of(problem)
        dx, meetings = problem.grid.dx, problem.meetings
        self._constants = Constants(
            seed=problem.seed,
            window=sampling.window,
            dx=dx,
            eta=meetings.look_ahead.eta,
            parameter=meetings.parameter,
            density_of_one=problem.vehicle_mass / dx,
        )
        parts = Physics(
            **problem.driver.functions,
            interact=meetings.rule.interact,
            kernel=meetings.look_ahead.formula,
            meets_density=meetings.rule.meets_density,
            own_cell=sampling.own_cell,
            kinetic=sampling.kinetic,
            costly=is_costly(problem.driver.psi),
        )
        self.sweep_cells = Compiled(sweep_cells, parts)
        self._settle_first_cell = Compiled(settle_first_cell)
        self._moments = Moments(problem)
        self._drawn = Partners.empty()
        self._crossing = Crossing.empty(0)
        self._cell_speeds = np.zeros(problem.grid.cells + sampling.window)
        self.time, self.steps, self._sweeps = 0.0, 0, 0
        if saved:
            self._restore(saved)
        else:
            placement = Placement(problem)
            self._share_out(placement.counts)
            placement.fill(self.fleet)
        self._next_balance = self.steps

    def _share_out(self, counts: Integers) -> None:
        halo_cells = self.sampling.window - 1
        with_states = not self.problem.meetings.rule.meets_density
        self.transfer = Transfer(self._team, counts, halo_cells, with_states)
        self.fleet = self.transfer.fleet

    def step(self, until: float) -> None:
        fullest = self.fleet.largest
        if self.sampling.kinetic:
            fullest = self._team.max(np.array([fullest])).item()
            self._stopwatch.lap("time step")
        longest = self.sampling.time_step(fullest)
        if self.steps >= self._next_balance:
            self._rebalance(longest)
        dt, self.time = next_step(self.time, until, longest)
        cells_at_full_speed = dt / self._constants.dx
        sweeps = max(1, math.ceil(cells_at_full_speed - TOLERANCE))
        stride = min(cells_at_full_speed / sweeps * CELL, CELL - 1.0)
        for k in range(sweeps):
            if self.fleet.cells:
                self._sweep(chance=0.0 if k else self.sampling.rate * dt, stride=stride)
            self._sweeps += 1
        self.steps += 1

    def _sweep(self, chance: float, stride: float) -> None:
        fleet, lap = self.fleet, self._stopwatch.lap
        # A cell must be written clear of its old self, though the first cell's holes stay open and
        # push it to the right. The block is for what LLVM must assume is being read.
        slide = fleet.largest + fleet.edges.item(1) - fleet.edges.item(0) + BLOCK
        if chance and fleet.halo_cells:
            self.transfer.fetch_halo(room_before=slide)
            lap("halo")
        else:
            fleet.make_room(before=slide, after=0)
        if fleet.largest > len(self._crossing.holes):
            self._crossing = Crossing.empty(fleet.largest * 5 // 4)
        crossing = self._crossing
        dither = _dither(self.problem.seed, self._sweeps, stride)
        sweep = Sweep(self._sweeps, fleet.first_cell, fleet.cells, chance, stride, slide, dither)
        holes, leaving = self.sweep_cells(
            fleet.vehicles, self._constants, sweep, self._cell_speeds, self._drawn, crossing
        )
        lap("interact and move")
        arrivals = self.transfer.migrate(crossing.travellers[(fleet.cells - 1) % 2, :leaving])
        fleet.make_room(before=len(arrivals) - holes, after=0)
        fleet.largest = self._settle_first_cell(
            fleet.vehicles, self._constants, sweep, crossing.first_holes[:holes], arrivals
        )
        lap("migration")

    def _rebalance(self, dt: float) -> None:
        steps = int(self.transfer.rebalance() * self._constants.dx / dt)
        self._next_balance = self.steps + max(steps, FEWEST_STEPS_BETWEEN_BALANCES)
        self._stopwatch.lap("balance")

    def profiles(self) -> dict[str, Reals]:
        return self._moments.of(self.fleet, self._team)

    def count(self) -> int:
        """The vehicles on all ranks, counted afresh."""
        return self._team.sum(np.array([self.fleet.count])).item()

    def state(self) -> State:
        ring = self.transfer.ring
        counts = ring.whole(self.fleet.counts)
        return State(
            {"time": self.time, "steps": self.steps, "sweeps": self._sweeps},
            {"counts": Slab(self.fleet.counts, ring.first, ring.cells), **self._slabs(counts)},
        )

    def _restore(self, saved: Saved) -> None:
        self.time, self.steps = saved.counters["time"], saved.counters["steps"]
        self._sweeps = saved.counters["sweeps"]
        ring = Ring(self._team, even_bounds(self.problem.grid.cells, self._team.size))
        share = np.empty(ring.stop - ring.first, np.int64)
        saved.read("counts", Slab(share, ring.first, ring.cells))
        counts = ring.whole(share)
        self._share_out(counts)
        for name, slab in self._slabs(counts).items():
            saved.read(name, slab)

    def _slabs(self, counts: Integers) -> dict[str, Slab]:
        fleet = self.fleet
        own = fleet.span(0, fleet.cells)
        start, total = int(counts[: fleet.first_cell].sum()), int(counts.sum())
        return {
            "offset": Slab(fleet.offset[own], start, total),
            "state": Slab(fleet.state[own], start, total),
        }


def _dither(seed: int, sweep: int, stride: float) -> float:
    """What is added to the moves of a sweep before they are rounded down.

    Multiples of the golden ratio fill [0, 1) evenly, so a move of 0.3 units is made in 3 sweeps
    of 10. Rounding to the nearest unit would never make it.
    """
    bits = (seed + sweep) * int(random.INCREMENT) % 2**64
    return min((bits >> 11) / 2**53, math.nextafter(CELL, 0) - stride)  # Never a whole cell.
