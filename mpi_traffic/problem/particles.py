"""What the particle method solves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mpi_traffic.grid import Grid
from mpi_traffic.problem.kernel import LookAhead
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver

# Unless it is given a bound, kinetic sampling takes this many steps to cross η at the top speed.
STEPS_PER_ETA = 10


class Encounter(NamedTuple):
    """What the solvers know of a rule. `models/rules/rule.py` explains it."""

    interact: Callable[[float, float, float, float, float], float]
    own_cell: bool
    meets_density: bool
    reads_gap: bool  # or the density: the outcome does not follow from the two states alone


@dataclass(frozen=True)
class Meetings:
    """How often vehicles meet, and what comes of it."""

    rule: Encounter
    parameter: float  # the rule's a or λ
    gain: float
    epsilon: float
    look_ahead: LookAhead

    @property
    def rate_per_density(self) -> float:
        """How often a vehicle meets another in the kinetic equation, at density 1."""
        return self.gain * self.look_ahead.integral / (2 * self.epsilon)

    @property
    def pressure_slope(self) -> float:
        """c of the ARZ limit of the kinetic equation."""
        return self.gain * self.parameter * self.look_ahead.first_moment / (2 * self.epsilon)


@dataclass(frozen=True)
class ParticleProblem:
    road: Road
    grid: Grid
    driver: Driver
    meetings: Meetings
    count: int  # at the start
    vehicle_mass: float
    seed: int
    kinetic: bool  # the sampling
    stratified: bool  # the placement
    empty_cells_free: bool  # an empty cell is met as a place of density 0
    longest_step: float | None
    output_grid: Grid
    speed_bins: int  # of the distribution; 0 for none
    classes: tuple["ParticleProblem", ...] = ()

    @property
    def each_class(self) -> tuple["ParticleProblem", ...]:
        return self.classes or (self,)
