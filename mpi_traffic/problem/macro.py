"""What the finite-volume schemes solve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpi_traffic.formulas.formula import PARAMETER, Formula
from mpi_traffic.grid import Grid
from mpi_traffic.models.kernel import LookAhead
from mpi_traffic.models.laws.law import ScalarLaw
from mpi_traffic.models.state import Driver
from mpi_traffic.problem.region import Region, region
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
    pressure: Formula  # p, in rho
    slope: float | None  # c, if the pressure was given as cρ
    relaxation: float | None = None  # the time in which the speed tends to V

    @cached_property
    def region(self) -> Region:
        """Raises `Unsound` if the pressure fails on it."""
        relaxes = self.relaxation is not None
        # Ramps can fill the road beyond any given density, and relaxation then slows it to a stand.
        road = _with_a_jam(self.road) if relaxes and self.road.on_ramps else self.road
        return region(road, self.driver, self.pressure, relaxes)


def _with_a_jam(road: Road) -> Road:
    """Only for bounds: standing traffic is listed among the initial states, but has no place."""
    given = road.initial
    density, state = np.append(given.density, road.densest), np.append(given.state, 0.0)
    return replace(road, initial_on=lambda _: replace(given, density=density, state=state))


def linear_pressure(slope: float) -> Formula:
    return Formula(f"{slope!r}*rho", ("rho",), ("*", (PARAMETER, slope), "rho"))
