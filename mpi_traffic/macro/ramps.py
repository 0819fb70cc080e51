"""Ramps as sources in the cells of one rank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.inlets import Inlets, admit, book
from mpi_traffic.problem.macro import MacroProblem


class Ramps(NamedTuple):
    """All arrays but the first two end in an axis of the own cells."""

    inlets: NDArray
    cells: Integers  # those that a ramp meets
    first_cell: int
    dx: float
    sizes: tuple[float, ...]
    shares: Reals  # this part of the flows through both faces leaves exp(−depth) of a steady flow
    jam: Reals  # where the share is negative, the load up to which traffic joins
    joining: Reals  # [class, stage]: rates of the density
    leaving: Reals
    joined: Reals  # [class]: the density that came, from the start of the step to the latest stage
    tally: Reals  # [class, joined or turned off]

    @classmethod
    def of(
        cls, problem: MacroProblem, inlets: Inlets, first: int, stop: int, stages: int
    ) -> "Ramps":
        grid, rows, sizes = problem.grid, inlets.of_ramps(first, stop), problem.road.sizes
        shares = np.tanh(problem.road.depths(grid)[first:stop] / 2) / grid.dx
        cells = np.union1d(np.flatnonzero(shares), rows["cell"] - first)
        joining, leaving = np.zeros((2, len(sizes), stages, stop - first))
        joined, tally = (np.zeros((len(sizes), *more, stop - first)) for more in ([], [2]))
        jam = np.zeros(stop - first)
        if problem.road.count_ramps:
            jam[:] = problem.road.jam_at(grid.centres)[first:stop]
        return cls(rows, cells, first, grid.dx, sizes, shares, jam, joining, leaving, joined, tally)


def find_rates(
    ramps: Ramps, stage: int, weight: float, clock: NDArray, own: Reals, flux: Reals, source: Reals
) -> None:
    """No more leaves a cell than is there, and no more joins than fits below the jam density."""
    dt, sizes, joining, leaving = clock[0].dt, ramps.sizes, ramps.joining, ramps.leaving
    per_dt, per_dx = 1.0 / dt, 1.0 / ramps.dx
    for i in ramps.cells:
        share, room, pressing = ramps.shares[i], ramps.jam[i] * per_dt, 0.0
        for c in range(len(sizes)):
            wanted = share * (flux[c, i, 0] + flux[c, i + 1, 0])
            there = own[c, i, 0] * per_dt + (flux[c, i, 0] - flux[c, i + 1, 0]) * per_dx
            joining[c, stage, i] = max(-wanted, 0.0) if share < 0.0 else 0.0
            leaving[c, stage, i] = 0.0 if share < 0.0 else max(min(wanted, there), 0.0)
            room, pressing = room - sizes[c] * there, pressing + sizes[c] * joining[c, stage, i]
            for k in range(1, own.shape[2]):
                part = share * leaving[c, stage, i] / wanted if wanted else 0.0
                source[c, i, k] -= part * (flux[c, i, k] + flux[c, i + 1, k])
        for c in range(len(sizes) if pressing > max(room, 0.0) else 0):
            joining[c, stage, i] = max(room, 0.0) * (joining[c, stage, i] / pressing)
    for k in range(len(ramps.inlets)):
        inlet, i = ramps.inlets[k], ramps.inlets[k, 0].cell - ramps.first_cell
        load = gain = 0.0
        for c in range(len(sizes)):
            passing = (flux[c, i, 0] - flux[c, i + 1, 0]) * per_dx
            gain += sizes[c] * (passing + joining[c, stage, i] - leaving[c, stage, i])
            load += sizes[c] * own[c, i, 0]
        for c in range(len(sizes)):
            inlet[c].room = ((inlet[c].jam - load) * per_dt - gain) * ramps.dx / sizes[c]
        admit(inlet, dt, weight)
        for c in range(len(sizes)):
            joining[c, stage, i] += inlet[c].flow * per_dx


def apply(ramps: Ramps, weights: Reals, is_last: bool, clock: NDArray, own: Reals) -> None:
    dt = clock[0].dt
    for c in range(len(ramps.sizes)):
        for i in ramps.cells:
            joined = turned_off = 0.0
            for stage in range(len(weights)):
                joined += dt * weights[stage] * ramps.joining[c, stage, i]
                turned_off += dt * weights[stage] * ramps.leaving[c, stage, i]
            ramps.joined[c, i] = joined = max(joined, 0.0)
            turned_off = min(max(turned_off, 0.0), own[c, i, 0] + joined)
            own[c, i, 0] = own[c, i, 0] + joined - turned_off
            if is_last:
                ramps.tally[c, 0, i] += ramps.dx * joined
                ramps.tally[c, 1, i] += ramps.dx * turned_off
    for k in range(len(ramps.inlets) if is_last else 0):
        book(ramps.inlets[k], dt)
