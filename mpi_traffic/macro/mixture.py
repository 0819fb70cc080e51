"""The equations of all classes on a road, and what couples them. Most roads have one class.

Arrays have the class as their first axis.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call
from mpi_traffic.macro.equation import Classes, Equation
from mpi_traffic.problem.road import Road


class Mixture:
    def __init__(self, equations: Sequence[Equation], road: Road) -> None:
        self.equations, self.sizes, self._road = equations, road.sizes, road
        self.behind, self.ahead = equations[0].behind, max(each.ahead for each in equations)
        self.block = math.lcm(*(each.block for each in equations))
        self.finds_waves, self.is_pressed = equations[0].finds_waves, equations[0].is_pressed
        self._top_pace = max(each.top_speed - each.most_pull for each in equations)
        self.top_speed = equations[0].top_speed
        if road.classes:
            self.top_speed = self._top_pace + sum(each.most_pull for each in equations)

    def copy(self) -> "Mixture":
        """For a solver: `take_cells` adds its work space."""
        return Mixture([copy.copy(each) for each in self.equations], self._road)

    def initial(self) -> Reals:
        return np.array([each.initial() for each in self.equations])

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray, nodes: int) -> None:
        """`nodes` is how many places of a cell the scheme looks at."""
        self._mixing = []
        if self._road.classes:
            own, (load, count) = (np.zeros((n, nodes, fields.shape[1])) for n in (len(fields), 2))
            pulls = np.zeros(stop - first + 1)
            for each, at_nodes, size in zip(self.equations, own, self.sizes, strict=True):
                each.ahead, is_last = self.ahead, each is self.equations[-1]
                each.see_among(Classes(at_nodes, load, count, pulls, is_last, size, self._top_pace))
            flat = own.reshape(len(own), -1), self.sizes, load.reshape(-1), count.reshape(-1)
            self._mixing = [Call(add_up, *flat)]
        for each, rows in zip(self.equations, fields, strict=True):
            each.take_cells(first, stop, rows, clock)

    def shape(self) -> list[Call]:
        return [*(call for each in self.equations for call in each.shape()), *self._mixing]

    def rates(self, flux: Reals, source: Reals, begins: bool) -> list[Call]:
        found = (each.rates(flux[k], source[k]) for k, each in enumerate(self.equations))
        once = (each.begin() for each in self.equations if begins)
        return [*self.shape(), *(call for calls in (*found, *once) for call in calls)]


def add_up(densities: Reals, sizes: tuple[float, ...], load: Reals, count: Reals) -> None:
    """To be compiled. From [class, place]."""
    for i in range(len(load)):
        weighed = counted = 0.0
        for k in range(len(sizes)):
            weighed, counted = weighed + sizes[k] * densities[k, i], counted + densities[k, i]
        load[i], count[i] = weighed, counted
