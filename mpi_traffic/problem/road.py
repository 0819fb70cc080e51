"""The road, and the traffic on it at the start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.grid import Grid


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

    def per_cell(self, amounts: Reals) -> Reals:
        return np.bincount(self.cell, amounts).astype(float)


@dataclass(frozen=True)
class Road:
    start: float
    end: float
    initial_on: Callable[[Grid], Slices]

    @property
    def length(self) -> float:
        return self.end - self.start

    @cached_property
    def initial(self) -> Slices:
        """The initial data, cut only where they vary."""
        return self.initial_on(Grid(self.start, self.end, 1))
