"""A case with what every model is given. Lengths are the case's; all else is the solvers'."""

from functools import cached_property

from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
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
        if not mass > 0:  # Only ramps bring traffic: the least that a road with their flow holds.
            mass = road.length * max(r.flow.at(0, road.sample_times).max() for r in road.on_ramps)
        return mass / self.particles.count
