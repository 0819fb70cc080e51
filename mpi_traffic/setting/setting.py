"""A case with what every model is given. Lengths are the case's; all else is the solvers'."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.grid import Grid
from mpi_traffic.problem.kernel import SHAPES, LookAhead
from mpi_traffic.problem.road import Road, Slices
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting.classes import flow_per_load, mix_of, road_of_class, with_mixed_ends
from mpi_traffic.setting.road import build_road


class Setting(CaseData):
    @cached_property
    def driver(self) -> Driver:
        speed = self.arithmetic.dimensionless(self.speed_formula, "speed").clipped()
        psi = self.model.psi and self.arithmetic.read("model.psi", self.model.psi, ("s", "lam"))
        return Driver(self.state, speed, psi or None)

    @cached_property
    def look_ahead(self) -> LookAhead:
        """Of several classes, that which reaches farthest."""
        if self.classes:
            return max((each.look_ahead for each in self.classes), key=lambda kernel: kernel.eta)
        eta = tables.given(self.kernel.eta, "kernel.eta", self.who_needs("this case"))
        text = SHAPES.get(self.kernel.shape.lower(), self.kernel.shape)
        return LookAhead(self.arithmetic.read(self.key("kernel.shape"), text, ("y", "eta")), eta)

    @property
    def least_eta(self) -> float:
        """Of all classes. It is what the cells must resolve."""
        return min(each.look_ahead.eta for each in self.whole.each_class)

    @cached_property
    def solved_road(self) -> Road:
        if self.part_of:
            return self.whole.solved_road.classes[self.part_of[1]]
        if not self.classes:
            return build_road(self, self.driver, None)
        road = build_road(self, self.driver, mix_of(self))
        carried = flow_per_load(self.classes, [each.driver.V for each in self.classes])
        classes = tuple(road_of_class(road, c, c.driver, carried) for c in self.classes)
        return replace(with_mixed_ends(road, mix_of(self)), classes=classes)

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
        if self.part_of:
            return self.whole.vehicle_mass
        road, mass = self.solved_road, self.mass
        if road.upstream:
            mass = max(mass, road.length * road.upstream.highest_density(road.sample_times))
        if not mass > 0:  # Only flows are given: the least that a road with the highest holds.
            mass = road.length * road.highest_demand
        return mass / self.particles.count
