"""The paper's own ARZ scheme: upwind transport of (ρ, ρq), then the source cρ²∂ₓq.

q is the speed or the headway. The scheme is not conservative in ρw, so where c matters its
shocks differ from those of the other schemes.
"""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.compiled.calls import Call
from mpi_traffic.macro import cells
from mpi_traffic.macro.equation import VACUUM, Equation
from mpi_traffic.macro.speeds import join_with_state, lone_states
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ArzProblem

BEHIND = Equation.behind


class SplitEquation(Equation):
    def __init__(self, problem: ArzProblem) -> None:
        assert problem.slope
        self._problem, self._driver, self._slope = problem, problem.driver, problem.slope
        region, road = problem.region, problem.road
        densest = road.initial.density.max() if road.keeps_its_mass else region.densest
        self.top_speed = float(region.fastest_given + self._slope * densest)

    def initial(self) -> Reals:
        return cells.averages(self._problem, lambda s: [s.density, s.density * s.state])

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density, traffic.density * traffic.state])

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        self._fields, self._clock = fields, clock
        self._lone = lone_states(self._problem)[first:stop]

    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        return [
            Call(
                _upwind_fluxes,
                self._fields,
                flux,
                source,
                physics=Physics(**self._driver.functions),
            )
        ]

    def add_ramps(self, joining: Reals, leaving: Reals, source: Reals) -> list[Call]:
        own = self._fields[BEHIND : -self.ahead]
        return [Call(join_with_state, own, joining, self._lone, source)]

    def settle(self, joined: Reals) -> list[Call]:
        fields = self._fields[BEHIND : 1 - self.ahead]
        return [Call(_add_source, fields, self._slope / self._problem.grid.dx, self._clock)]

    def states(self, time: float) -> Reals:
        rho, rho_q = self._fields[BEHIND : -self.ahead].T
        return rho_q / np.maximum(rho, VACUUM)

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        return {self._driver.state: states, "speed": self._driver.speed(states)}


def _upwind_fluxes(fields: Reals, flux: Reals, source: Reals) -> None:
    for i in range(len(source)):
        source[i, 1] = 0.0
    for face in range(len(flux)):
        rho, rho_q = fields[face + BEHIND - 1, 0], fields[face + BEHIND - 1, 1]
        speed = physics.speed(rho_q / rho) if rho > VACUUM else 0.0
        flux[face, 0], flux[face, 1] = speed * rho, speed * rho_q


def _add_source(fields: Reals, slope_per_dx: float, clock: NDArray) -> None:
    """∂ₜq = cρ∂ₓq carries q backwards, so the difference is taken forwards."""
    for i in range(len(fields) - 1):
        rho, rho_ahead = fields[i, 0], fields[i + 1, 0]
        if min(rho, rho_ahead) > VACUUM:
            rise = fields[i + 1, 1] / rho_ahead - fields[i, 1] / rho
            fields[i, 1] += rho * min(slope_per_dx * clock[0].dt * rho, 1.0) * rise
