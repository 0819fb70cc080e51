"""What the finite-volume schemes solve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi_traffic.formulas.formula import PARAMETER, Formula
from mpi_traffic.grid import Grid
from mpi_traffic.problem.kernel import LookAhead
from mpi_traffic.problem.region import Region, region
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver


@dataclass(frozen=True)
class MacroProblem:
    road: Road
    grid: Grid
    driver: Driver
    scheme: str
    look_ahead: LookAhead | None  # None for a local model


@dataclass(frozen=True)
class ScalarProblem(MacroProblem):
    functions: dict[str, Callable[..., Any]]  # physics.watched and physics.pace
    averages: int  # how many of the two watched quantities `pace` reads
    g: Formula
    speed: Formula  # what the law knows as physics.V


@dataclass(frozen=True)
class ArzProblem(MacroProblem):
    pressure: Formula  # p, in rho
    slope: float | None  # c, if the pressure was given as cρ
    relaxation: float | None = None  # the time in which the speed tends to V

    @cached_property
    def region(self) -> Region:
        """Raises `Unsound` if the pressure fails on it."""
        return region(self.road, self.driver, self.pressure, self.relaxation is not None)


def linear_pressure(slope: float) -> Formula:
    return Formula(f"{slope!r}*rho", ("rho",), ("*", (PARAMETER, slope), "rho"))
