"""What the grid solver of the kinetic equation solves."""

from dataclasses import dataclass

from mpi_traffic.grid import Grid
from mpi_traffic.problem.particles import Meetings
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver


@dataclass(frozen=True)
class KineticProblem:
    road: Road
    grid: Grid
    driver: Driver
    meetings: Meetings
    states: int  # how many nodes the speed or headway has
    speed_bins: int  # of the distribution; 0 for none
    classes: tuple["KineticProblem", ...] = ()

    @property
    def each_class(self) -> tuple["KineticProblem", ...]:
        return self.classes or (self,)
