"""The road: the traffic on it at the start, and where traffic comes, goes and is counted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.ramps import OffRamp, OnRamp

# Times this close, relative to their size, differ by rounding alone.
SAME_TIME = 1e-13


@dataclass(frozen=True)
class Slices:
    """The road in slices on which the data count as constant. Each lies in one grid cell."""

    edges: Reals
    cell: Integers
    density: Reals
    state: Reals  # the mean speed or headway
    spread: Reals

    @property
    def mass(self) -> Reals:
        return self.density * np.diff(self.edges)

    @property
    def centres(self) -> Reals:
        return 0.5 * (self.edges[:-1] + self.edges[1:])

    def per_cell(self, amounts: Reals) -> Reals:
        return np.bincount(self.cell, amounts).astype(float)


@dataclass(frozen=True, eq=False)
class Road:
    start: float
    end: float
    initial_on: Callable[..., Slices]  # of a Grid, and how far into each slice to look (a half)
    # No density is expected to pass this. Time steps and tables are made for it.
    densest: float
    # Rising times at which a formula jumps. Steps land on them.
    switches: Reals
    # Places and times that meet every stretch and phase of the formulas, for bounds on them.
    sample_places: Reals
    sample_times: Reals
    # A ring has neither end.
    upstream: End | None = None
    downstream: End | None = None
    on_ramps: tuple[OnRamp, ...] = ()
    off_ramps: tuple[OffRamp, ...] = ()
    detectors: tuple[float, ...] = ()
    is_measured: bool = False

    @property
    def length(self) -> float:
        return self.end - self.start

    @cached_property
    def initial(self) -> Slices:
        """The initial data, cut only where they vary."""
        return self.initial_on(Grid(self.start, self.end, 1))

    @property
    def is_open(self) -> bool:
        return self.upstream is not None

    @property
    def keeps_its_mass(self) -> bool:
        return not (self.is_open or self.on_ramps or self.off_ramps)

    @property
    def is_tallied(self) -> bool:
        """Must solvers keep a `Tally`?"""
        return bool(self.detectors) or self.is_measured or not self.keeps_its_mass

    def depths(self, grid: Grid) -> Reals:
        """Of the vehicles that drive through a cell, exp(−depth) take no off-ramp."""
        return sum((ramp.depths(grid) for ramp in self.off_ramps), np.zeros(grid.cells))

    def samples_for(self, formula: Formula) -> tuple[Reals, Reals]:
        """x and t, shaped so that `formula.at(densities, x, t)` is [time, place, density].

        There is a single place if it does not depend on x, and a single time likewise.
        """
        x = self.sample_places if formula.uses("x") else self.sample_places[:1]
        t = self.sample_times if formula.uses("t") else self.sample_times[:1]
        return x[:, None], t[:, None, None]

    def next_stop(self, now: float, until: float) -> float:
        """`until`, or the first switch before it."""
        if not len(self.switches):
            return until
        k = self.switches.searchsorted(now * (1 + SAME_TIME), "right")
        early = k < len(self.switches) and self.switches[k] < until * (1 - SAME_TIME)
        return float(self.switches[k]) if early else until
