"""Equal cells on the road."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_traffic.arrays import Reals

# For ratios that should be whole numbers: 0.3/0.1 is 2.999…
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Grid:
    start: float
    end: float
    cells: int

    @classmethod
    def covering(cls, start: float, end: float, dx: float) -> "Grid":
        """The widest equal cells that are at most dx wide."""
        return cls(start, end, max(1, math.ceil((end - start) / dx * (1 - TOLERANCE))))

    @property
    def dx(self) -> float:
        return (self.end - self.start) / self.cells

    @property
    def edges(self) -> Reals:
        return np.linspace(self.start, self.end, self.cells + 1)

    @property
    def centres(self) -> Reals:
        return self.start + (np.arange(self.cells) + 0.5) * self.dx
