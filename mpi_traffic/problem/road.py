"""The road: the traffic on it at the start, and where traffic comes, goes and is counted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import is_stepwise
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.ramps import CountRamps, OffRamp, OnRamp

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
    load: Reals  # of all classes together: the density that V sees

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
    initial: Slices  # cut only where the data vary
    # The highest density that is given, and one that none is expected to pass.
    typical: float
    densest: float
    # The density at which V stops the traffic at some places. It is infinite where V never does.
    jam_at: Callable[[Reals], Reals]
    # Rising times at which a formula jumps. Steps land on them.
    switches: Reals
    # They are known up to this time, a little past the end: a solver may prepare so far.
    horizon: float
    # Places and times that meet every stretch and phase of the formulas, for bounds on them.
    sample_places: Reals
    sample_times: Reals
    # A ring has neither end.
    upstream: End | None = None
    downstream: End | None = None
    on_ramps: tuple[OnRamp, ...] = ()
    off_ramps: tuple[OffRamp, ...] = ()
    count_ramps: CountRamps | None = None
    detectors: tuple[float, ...] = ()
    # Where a road is measured, the times at which its stations are read. Steps land on them too.
    readings: Reals = field(default_factory=lambda: np.empty(0))
    # The road as each class has it: with its own traffic at the start, at the ends and on the
    # ramps. `typical`, `densest` and `jam_at` are loads, to which a vehicle adds its `size`.
    classes: tuple["Road", ...] = ()
    size: float = 1.0

    @property
    def each_class(self) -> tuple["Road", ...]:
        return self.classes or (self,)

    @property
    def sizes(self) -> tuple[float, ...]:
        return tuple(each.size for each in self.each_class)

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def is_open(self) -> bool:
        return self.upstream is not None

    @property
    def highest_demand(self) -> float:
        """Of the flows that are given at the entrance and the on-ramps."""
        flows = [ramp.flow.at(0, self.sample_times) for ramp in self.on_ramps]
        if self.upstream and self.upstream.flow:
            flows.append(self.upstream.flow.at(self.sample_times))
        return float(np.nan_to_num(flows).max(initial=0))

    @property
    def keeps_its_mass(self) -> bool:
        return not (self.is_open or self.on_ramps or self.off_ramps or self.count_ramps)

    @property
    def is_tallied(self) -> bool:
        """Must solvers keep a `Tally`?"""
        return bool(self.detectors) or len(self.readings) > 0 or not self.keeps_its_mass

    def depths(self, grid: Grid) -> Reals:
        """Of the vehicles that drive through a cell, exp(−depth) take no off-ramp.

        With `count_ramps` a depth may be negative: traffic joins in proportion to the flow.
        """
        ramps = (*self.off_ramps, self.count_ramps)
        return sum((ramp.depths(grid) for ramp in ramps if ramp), np.zeros(grid.cells))

    def samples_for(self, formula: Formula) -> tuple[Reals, Reals]:
        """x and t, shaped so that `formula.at(densities, x, t)` is [time, place, density].

        Places at which it is the same are given once, and times likewise.
        """
        x, t = distinct(formula, "x", self.sample_places), self.sample_times
        # The days of a case have different samples. With the same times they share caches.
        if formula.uses("t") and is_stepwise(formula, "t"):
            middles = 0.5 * (np.append(0, self.switches)[:-1] + self.switches)
            t = np.append(middles[middles < t.max()], t)
        return x[:, None], distinct(formula, "t", t)[:, None, None]

    def densities(self, count: int, densest: float | None = None) -> Reals:
        """From 0 up in even steps, and in steps of 3% down to well below the given traffic."""
        even = np.linspace(0, densest or self.densest, count)
        lowest = max(min(self.typical / 64, even[1]), 1e-12 * even[-1])
        steps = int(32 * math.log(even[32] / lowest))
        return np.concatenate([[0], np.geomspace(lowest, even[32], steps + 1), even[33:]])

    @cached_property
    def stops(self) -> Reals:
        return np.union1d(self.switches, self.readings)

    def next_stop(self, now: float, until: float) -> float:
        """`until`, or the first of the `stops` before it."""
        if not len(self.stops):
            return until
        k = self.stops.searchsorted(now * (1 + SAME_TIME), "right")
        early = k < len(self.stops) and self.stops[k] < until * (1 - SAME_TIME)
        return float(self.stops[k]) if early else until


def distinct(formula: Formula, variable: str, points: Reals) -> Reals:
    return points[np.unique(formula.kinds(variable, points))]
