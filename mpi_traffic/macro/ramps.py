"""Ramps as sources in the cells of one rank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.inlets import Inlets, admit, book
from mpi_traffic.problem.macro import MacroProblem


class Ramps(NamedTuple):
    """All arrays but the first two have a number for each own cell."""

    inlets: NDArray
    cells: Integers  # those that a ramp meets
    first_cell: int
    dx: float
    shares: Reals  # this part of the flows through both faces leaves exp(−depth) of a steady flow
    jam: Reals  # where the share is negative, the density up to which traffic joins
    joining: Reals  # [stage, cell]: rates of the density
    leaving: Reals
    joined: Reals  # the density that came, from the start of the step to the latest stage
    tally: Reals  # [joined or turned off, cell]

    @classmethod
    def of(
        cls, problem: MacroProblem, inlets: Inlets, first: int, stop: int, stages: int
    ) -> "Ramps":
        grid, rows = problem.grid, inlets.of_ramps(first, stop)
        shares = np.tanh(problem.road.depths(grid)[first:stop] / 2) / grid.dx
        cells = np.union1d(np.flatnonzero(shares), rows["cell"] - first)
        joining, leaving = np.zeros((2, stages, stop - first))
        joined, tally = np.zeros(stop - first), np.zeros((2, stop - first))
        jam = np.zeros(stop - first)
        if problem.road.count_ramps:
            jam[:] = problem.road.jam_at(grid.centres)[first:stop]
        return cls(rows, cells, first, grid.dx, shares, jam, joining, leaving, joined, tally)


def find_rates(
    ramps: Ramps, stage: int, weight: float, clock: NDArray, own: Reals, flux: Reals, source: Reals
) -> None:
    """No more leaves a cell than is there, and no more joins than fits below the jam density."""
    dt, per_dx, joining, leaving = (
        clock[0].dt,
        1.0 / ramps.dx,
        ramps.joining[stage],
        ramps.leaving[stage],
    )
    per_dt = 1.0 / dt
    for i in ramps.cells:
        joining[i], wanted = 0.0, ramps.shares[i] * (flux[i, 0] + flux[i + 1, 0])
        there = own[i, 0] * per_dt + (flux[i, 0] - flux[i + 1, 0]) * per_dx
        leaving[i] = max(min(wanted, there), 0.0)
        if ramps.shares[i] < 0.0:
            joining[i], leaving[i] = max(min(-wanted, ramps.jam[i] * per_dt - there), 0.0), 0.0
        for k in range(1, own.shape[1]):
            share = ramps.shares[i] * leaving[i] / wanted if wanted else 0.0
            source[i, k] -= share * (flux[i, k] + flux[i + 1, k])
    for inlet in ramps.inlets:
        i = inlet.cell - ramps.first_cell
        gain = (flux[i, 0] - flux[i + 1, 0]) * per_dx + joining[i] - leaving[i]
        room = ((inlet.jam - own[i, 0]) * per_dt - gain) * ramps.dx
        joining[i] += admit(inlet, room, dt, weight) * per_dx


def apply(ramps: Ramps, weights: Reals, is_last: bool, clock: NDArray, own: Reals) -> None:
    dt = clock[0].dt
    for i in ramps.cells:
        joined = turned_off = 0.0
        for stage in range(len(weights)):
            joined += dt * weights[stage] * ramps.joining[stage, i]
            turned_off += dt * weights[stage] * ramps.leaving[stage, i]
        ramps.joined[i] = joined = max(joined, 0.0)
        turned_off = min(max(turned_off, 0.0), own[i, 0] + joined)
        own[i, 0] = own[i, 0] + joined - turned_off
        if is_last:
            ramps.tally[0, i] += ramps.dx * joined
            ramps.tally[1, i] += ramps.dx * turned_off
    for k in range(len(ramps.inlets) if is_last else 0):
        book(ramps.inlets[k], dt)
