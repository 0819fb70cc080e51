"""A case with what every model is given. Lengths are the case's; all else is the solvers'."""

import math
from functools import cached_property

import numpy as np

from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.grid import Grid
from mpi_traffic.problem.kernel import SHAPES, LookAhead
from mpi_traffic.problem.road import Road, Slices
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting.road import build_road


class Setting(CaseData):
    @cached_property
    def driver(self) -> Driver:
        speed = self.arithmetic.dimensionless(self.speed_formula, "speed").clipped()
        psi = self.model.psi and self.arithmetic.read("model.psi", self.model.psi, ("s", "lam"))
        return Driver(self.state, speed, psi or None)

    @cached_property
    def look_ahead(self) -> LookAhead:
        eta = tables.given(self.kernel.eta, "kernel.eta", "this case needs")
        text = SHAPES.get(self.kernel.shape, self.kernel.shape)
        return LookAhead(self.arithmetic.read("kernel.shape", text, ("y", "eta")), eta)

    @cached_property
    def solved_road(self) -> Road:
        return build_road(self, self.driver)

    @cached_property
    def shortest_light(self) -> float:
        """The length of the shortest stretch that V closes at some time; infinite if none."""
        road, speed = self.solved_road, self.driver.V
        if not speed.uses("x"):
            return math.inf
        edges = np.union1d(jumps(speed, "x", road.start, road.end), [road.start, road.end])
        is_closed = (
            speed.at(0.0, 0.5 * (edges[:-1] + edges[1:]), road.samples_for(speed)[1][:, 0]) <= 0
        )
        begins_or_ends = np.diff(is_closed, axis=1, prepend=False, append=False)
        lengths = np.diff(edges[np.nonzero(begins_or_ends)[1]])[::2]
        return float(lengths[lengths > 1e-9 * road.length].min(initial=math.inf))

    @property
    def duration(self) -> float:
        return self.time.end / self.scales.time

    def initial_slices(self, grid: Grid) -> Slices:
        return self.solved_road.initial_on(grid)

    @property
    def initial_data(self) -> Slices:
        return self.solved_road.initial

    @property
    def mass(self) -> float:
        return float(self.initial_data.mass.sum())

    @cached_property
    def vehicle_mass(self) -> float:
        """M/N. M is the initial mass, or that of a road full of the entering traffic if more."""
        assert self.particles
        road, mass = self.solved_road, self.mass
        if road.upstream:
            mass = max(mass, road.length * road.upstream.highest_density(road.sample_times))
        if not mass > 0:  # Only flows are given: the least that a road with the highest holds.
            mass = road.length * road.highest_demand
        return mass / self.particles.count
