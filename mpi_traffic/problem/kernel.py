"""The interaction kernel B on [0, η], its moments, and its weights on a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import TOLERANCE

SHAPES = {"linear": "1 - y*(1/eta)", "constant": "1", "quadratic": "1 - (y*(1/eta))**2"}
PANELS = 4096
# Three-point Gauss rule on [0, 1]: exact for the built-in shapes.
GAUSS_NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18


@dataclass(frozen=True)
class LookAhead:
    formula: Formula
    eta: float

    def at(self, y: Reals) -> Reals:
        return self.formula.at(y, self.eta)

    @cached_property
    def samples(self) -> Reals:
        return np.linspace(0, self.eta, 4 * PANELS + 1)

    @cached_property
    def highest(self) -> float:
        return float(self.at(self.samples).max())

    @cached_property
    def integral(self) -> float:
        """B₀ = ∫ B(y) dy."""
        return float(_integrals(self.at, np.array([0, self.eta]))[0])

    @cached_property
    def first_moment(self) -> float:
        """B₁ = ∫ y B(y) dy."""
        return float(_integrals(lambda y: y * self.at(y), np.array([0, self.eta]))[0])

    def tail(self, y: Reals) -> Reals:
        """K(y), the integral of B from y to η."""
        parts = _integrals(self.at, self.samples)
        return np.interp(y, self.samples, np.append(np.cumsum(parts[::-1])[::-1], 0))

    def cells(self, dx: float) -> int:
        """How many cells of width dx the kernel reaches into."""
        return max(1, math.ceil(self.eta / dx - TOLERANCE))

    def weights(
        self, dx: float, of_tail: bool = False, nodes: tuple[float, ...] = (0.0, 1.0)
    ) -> Reals:
        """[node, cell ahead]: the look-ahead average from a face is Σ weights·f.

        `nodes` are places within a cell, from 0 to 1. The sum is exact if f is, in each cell, the
        polynomial through them.
        """
        function = self.tail if of_tail else self.at
        edges = np.append(np.arange(self.cells(dx)) * dx, self.eta)

        def weighted(node: float, y: Reals) -> Reals:
            within = (y - edges[:-1, None]) / dx
            factors = [(within - other) / (node - other) for other in nodes if other != node]
            return function(y) * np.prod(factors, axis=0)

        rows = np.array([_integrals(partial(weighted, node), edges) for node in nodes])
        return rows / rows.sum()


def _integrals(function: Callable[[Reals], Reals], edges: Reals) -> Reals:
    """The integral over each interval. `function` gets one row of points per interval."""
    panels = max(1, PANELS // (len(edges) - 1))
    nodes = ((np.arange(panels)[:, None] + GAUSS_NODES) / panels).ravel()
    widths = np.diff(edges)
    values = function(edges[:-1, None] + widths[:, None] * nodes)
    return widths * (values * np.tile(GAUSS_WEIGHTS / panels, panels)).sum(axis=1)
