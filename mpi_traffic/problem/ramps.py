"""Stretches of the road on which traffic joins or turns off."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import TOLERANCE, Grid

# A share of 1 leaves this much: its rate would be infinite.
LEAST_LEFT = 1e-12


@dataclass(frozen=True)
class Ramp:
    start: float
    end: float

    def parts(self, grid: Grid) -> Reals:
        """The part of the ramp's length that lies in each cell."""
        parts = np.diff(np.clip(grid.edges, self.start, self.end))
        # An end meant to be on a cell's edge may miss it by rounding.
        parts[parts < TOLERANCE * parts.max()] = 0.0
        return parts / parts.sum()


@dataclass(frozen=True)
class OnRamp(Ramp):
    """Offers its flow evenly over its length. Newcomers take the state of those they join.

    Where there is none, they take the speed that V gives, or else `lone_state`.
    """

    flow: Formula  # in rho, the density at the place, and t; never negative
    lone_state: float | None
    meter: Formula  # the most that may join, in the same variables
    queues: bool = False  # demand that cannot join waits


@dataclass(frozen=True)
class OffRamp(Ramp):
    share: float

    def depths(self, grid: Grid) -> Reals:
        """Of the vehicles that drive through a cell, exp(−depth) stay on the road."""
        return -math.log(max(1 - self.share, LEAST_LEFT)) * self.parts(grid)


@dataclass(frozen=True)
class CountRamps:
    """Ramps that nobody measured: from place to place, the flow changes as the counts do."""

    places: tuple[float, ...]
    counts: tuple[float, ...]

    def depths(self, grid: Grid) -> Reals:
        """As for an off-ramp, and negative where traffic joins."""
        return -np.diff(np.interp(grid.edges, self.places, np.log(self.counts)))
