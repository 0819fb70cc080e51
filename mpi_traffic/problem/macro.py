"""What the finite-volume schemes solve."""

from dataclasses import dataclass

from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import Grid
from mpi_traffic.models.kernel import LookAhead
from mpi_traffic.models.laws.law import ScalarLaw
from mpi_traffic.models.state import Driver
from mpi_traffic.problem.road import Road


@dataclass(frozen=True)
class MacroProblem:
    road: Road
    grid: Grid
    driver: Driver
    scheme: str
    look_ahead: LookAhead | None  # None for a local model


@dataclass(frozen=True)
class ScalarProblem(MacroProblem):
    law: ScalarLaw
    g: Formula
    speed: Formula  # what the law knows as physics.V


@dataclass(frozen=True)
class ArzProblem(MacroProblem):
    slope: float  # c in the pressure cρ
