"""Ramps as sources in the cells of one rank."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.grid import Grid
from mpi_traffic.macro.loop import Loop
from mpi_traffic.problem.road import Road


class Ramps:
    """`joining` and `leaving` hold the rates of the density at each stage of a step."""

    def __init__(self, road: Road, grid: Grid, mine: slice, stages: int) -> None:
        self._dx = grid.dx
        depths = road.depths(grid)
        # This part of the flows through both faces leaves exp(−depth) of a steady flow.
        self._shares = np.tanh(depths[mine] / 2) / grid.dx
        self._on = []
        for ramp in road.on_ramps:
            spread, formula = ramp.parts(grid)[mine] / grid.dx, Physics(ramp_flow=ramp.flow)
            if len(cells := np.flatnonzero(spread)):
                within = spread[cells[0] : cells[-1] + 1]
                self._on.append((formula, Loop(_join, formula), int(cells[0]), within))
        self.joining, self.leaving = np.zeros((2, stages, len(self._shares)))
        # The density that came and went, from the start of the step to the latest stage.
        self.joined, self.turned_off = np.zeros((2, len(self._shares)))
        self._turn_off, self._apply = Loop(_turn_off), Loop(_apply)

    def rates(
        self, stage: int, own: Reals, time: float, dt: float, flux: Reals, source: Reals
    ) -> None:
        joining = self.joining[stage]
        joining.fill(0.0)
        for formula, join, first, spread in self._on:
            formula.set_time(time)
            join(own, first, spread, joining)
        self._turn_off(own, flux, self._shares, dt, self._dx, self.leaving[stage], source)

    def apply(self, weights: Reals, dt: float, own: Reals) -> None:
        self._apply(weights, dt, self.joining, self.leaving, self.joined, self.turned_off, own)


def _join(own: Reals, first: int, spread: Reals, joining: Reals) -> None:
    for k in range(len(spread)):
        joining[first + k] += spread[k] * physics.ramp_flow(own[first + k, 0])


def _turn_off(
    own: Reals, flux: Reals, shares: Reals, dt: float, dx: float, leaving: Reals, source: Reals
) -> None:
    for i in range(len(shares)):
        if shares[i] > 0.0:
            wanted = shares[i] * (flux[i, 0] + flux[i + 1, 0])
            there = own[i, 0] / dt + (flux[i, 0] - flux[i + 1, 0]) / dx
            leaving[i] = max(min(wanted, there), 0.0)
            share = shares[i] * leaving[i] / wanted if wanted > 0.0 else 0.0
            for k in range(1, own.shape[1]):
                source[i, k] -= share * (flux[i, k] + flux[i + 1, k])


def _apply(
    weights: Reals,
    dt: float,
    joining: Reals,
    leaving: Reals,
    joined: Reals,
    turned_off: Reals,
    own: Reals,
) -> None:
    joined[:], turned_off[:] = 0.0, 0.0
    for stage in range(len(weights)):
        for i in range(len(joined)):
            joined[i] += dt * weights[stage] * joining[stage, i]
            turned_off[i] += dt * weights[stage] * leaving[stage, i]
    for i in range(len(joined)):
        joined[i] = max(joined[i], 0.0)
        there = own[i, 0] + joined[i]
        turned_off[i] = min(max(turned_off[i], 0.0), there)
        own[i, 0] = there - turned_off[i]
