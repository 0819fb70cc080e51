"""The initial vehicles. Each cell is filled from its own random streams, so on any rank alike."""

import math

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline
from mpi_traffic.particles.fleet import CELL, Fleet, Vehicles
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.problem.particles import ParticleProblem

GOLDEN = (math.sqrt(5) - 1) / 2
# The sweeps count from 0, so the streams of this one are free for the start.
BEFORE_THE_FIRST_SWEEP = -1


def most_vehicles(problem: ParticleProblem, duration: float) -> Reals:
    """For each cell: those at the start or, where traffic comes in, those of a jam."""
    road, grid = problem.road, problem.grid
    slices = road.initial_on(grid)
    masses = slices.per_cell(slices.mass)
    if road.is_open or road.on_ramps:
        masses = np.maximum(masses, road.densest * grid.dx / min(road.sizes))
    if not (road.is_open or road.off_ramps):  # What a ramp forces into a jam has no way out.
        forced = sum(ramp.flow.at(road.densest, road.sample_times).mean() for ramp in road.on_ramps)
        masses = masses + np.nan_to_num(forced) * duration / grid.cells
    return masses / problem.vehicle_mass


class Placement:
    """How many vehicles of one class start in each cell, and the means to make them."""

    def __init__(self, problem: ParticleProblem) -> None:
        self._seed, self._stratified, self._grid = problem.seed, problem.stratified, problem.grid
        self._slices = problem.road.initial_on(self._grid)
        self.counts = self._counts(problem.count)

    def _counts(self, vehicles: int) -> Integers:
        masses = self._slices.per_cell(self._slices.mass)
        if not vehicles:
            return np.zeros(len(masses), np.int64)
        generator = np.random.default_rng(self._seed)
        if not self._stratified:
            # NumPy's draw has ties, as at a chance of ½. Without their last digits, the shares
            # break them alike in any units.
            shares = (masses / masses.max()).astype(np.float32).astype(float)
            # Leave out empty cells: the last one would get whatever rounding leaves over.
            counts = np.zeros(len(masses), np.int64)
            counts[shares > 0] = generator.multinomial(vehicles, shares[shares > 0] / shares.sum())
            return counts
        totals = np.cumsum(masses)
        passed = np.floor(vehicles * (totals / totals[-1]) + generator.random())
        return np.diff(np.minimum(passed, vehicles).astype(np.int64), prepend=0)

    def fill(self, fleet: Fleet, which: int) -> None:
        slices = self._slices
        Compiled(_fill)(
            fleet.vehicles,
            fleet.first_cell,
            fleet.by_class,
            which,
            self._seed,
            self._stratified,
            np.searchsorted(slices.cell, np.arange(self._grid.cells + 1)),
            np.concatenate([[0], np.cumsum(slices.mass)]),
            (slices.edges - self._grid.start) / self._grid.dx,
            slices.state,
            slices.spread,
        )


def _fill(
    vehicles: Vehicles,
    first_cell: int,
    counts: Integers,
    which: int,
    seed: int,
    stratified: bool,
    first_slice: Integers,
    mass_before: Reals,
    slice_edges: Reals,
    mean: Reals,
    spread: Reals,
) -> None:
    """Place vehicles by inverting the cumulative mass. `slice_edges` are in cell widths."""
    for local in range(len(counts)):
        cell = first_cell + local
        start, count = vehicles.edges[local * counts.shape[1] + which], counts[local, which]
        offset, state = vehicles.offset[start:], vehicles.state[start:]
        position_key = random.stream(
            seed, BEFORE_THE_FIRST_SWEEP, cell, Purpose.START_POSITION.value
        )
        state_key = random.stream(seed, BEFORE_THE_FIRST_SWEEP, cell, Purpose.START_STATE.value)
        shuffle_key = random.stream(seed, BEFORE_THE_FIRST_SWEEP, cell, Purpose.SHUFFLE.value)
        low, high = first_slice[cell], first_slice[cell + 1]
        for k in range(count):
            along = random.uniform(random.bits(position_key, k))
            across = random.uniform(random.bits(state_key, 0 if stratified else k))
            slot = k
            if stratified:
                # One vehicle per equal share of mass, states on a randomly shifted lattice.
                along = (k + along) / count
                across = (across + k * GOLDEN) % 1.0
                slot = int(random.below(random.bits(shuffle_key, k), k + 1))
                offset[k], state[k] = offset[slot], state[slot]
            mass = mass_before[low] + along * (mass_before[high] - mass_before[low])
            at = _slice_holding(mass, mass_before, low, high)
            share = (mass - mass_before[at]) / max(mass_before[at + 1] - mass_before[at], 1e-300)
            position = slice_edges[at] + share * (slice_edges[at + 1] - slice_edges[at]) - cell
            offset[slot] = min(max(int(position * CELL), 0), CELL - 1)
            state[slot] = max(mean[at] + spread[at] * (2.0 * across - 1.0), 0.0)


@inline
def _slice_holding(mass: float, mass_before: Reals, low: int, high: int) -> int:
    while high - low > 1:
        middle = (low + high) // 2
        if mass_before[middle] <= mass:
            low = middle
        else:
            high = middle
    return low
