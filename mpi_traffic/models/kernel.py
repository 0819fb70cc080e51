"""The interaction kernel B on [0, η], its moments, and its weights on a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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

    def weights(self, dx: float, of_tail: bool = False) -> Reals:
        """Rows (near, far): the look-ahead average from a face is Σ near·f_left + far·f_right.

        The sum runs over the cells ahead, and is exact for f linear in each of them.
        """
        function = self.tail if of_tail else self.at
        edges = np.append(np.arange(self.cells(dx)) * dx, self.eta)
        whole = _integrals(function, edges)
        far = _integrals(lambda y: function(y) * (y - edges[:-1, None]) / dx, edges)
        return np.array([whole - far, far]) / whole.sum()


def _integrals(function: Callable[[Reals], Reals], edges: Reals) -> Reals:
    """The integral over each interval. `function` gets one row of points per interval."""
    panels = max(1, PANELS // (len(edges) - 1))
    nodes = ((np.arange(panels)[:, None] + GAUSS_NODES) / panels).ravel()
    widths = np.diff(edges)
    values = function(edges[:-1, None] + widths[:, None] * nodes)
    return widths * (values * np.tile(GAUSS_WEIGHTS / panels, panels)).sum(axis=1)
