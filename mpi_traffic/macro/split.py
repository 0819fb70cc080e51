"""The paper's own ARZ scheme: upwind transport of (ρ, ρq), then the source cρ²∂ₓq.

q is the speed or the headway. The scheme is not conservative in ρw, so where c matters its
shocks differ from those of the other schemes.
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.macro import cells
from mpi_traffic.macro.equation import VACUUM, Equation
from mpi_traffic.macro.loop import Loop
from mpi_traffic.macro.speeds import join_with_state, lone_states
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ArzProblem

BEHIND = Equation.behind


class SplitEquation(Equation):
    settles = True

    def __init__(self, problem: ArzProblem) -> None:
        assert problem.slope
        self._problem, self._driver, self._slope = problem, problem.driver, problem.slope
        region, road = problem.region, problem.road
        densest = road.initial.density.max() if road.keeps_its_mass else region.densest
        self.top_speed = float(region.fastest_given + self._slope * densest)
        self._fluxes = Loop(_upwind_fluxes, Physics(**self._driver.functions))
        self._source, self._join = Loop(_add_source), Loop(join_with_state)

    def initial(self) -> Reals:
        return cells.averages(self._problem, lambda s: [s.density, s.density * s.state])

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density, traffic.density * traffic.state])

    def take_cells(self, first: int, stop: int) -> None:
        self._lone = lone_states(self._problem)[first:stop]

    def rates(self, fields: Reals, time: float, flux: Reals, source: Reals) -> None:
        self._fluxes(fields, flux)
        source.fill(0.0)

    def add_ramps(self, own: Reals, joining: Reals, leaving: Reals, source: Reals) -> None:
        self._join(own, joining, self._lone, source)

    def settle(self, fields: Reals, joined: Reals, dt: float, time: float) -> None:
        self._source(fields[BEHIND : 1 - self.ahead], self._slope * dt / self._problem.grid.dx)

    def states(self, fields: Reals, time: float) -> Reals:
        rho, rho_q = fields[BEHIND : -self.ahead].T
        return rho_q / np.maximum(rho, VACUUM)

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        return {self._driver.state: states, "speed": self._driver.speed(states)}


def _upwind_fluxes(fields: Reals, flux: Reals) -> None:
    for face in range(len(flux)):
        rho, rho_q = fields[face + BEHIND - 1, 0], fields[face + BEHIND - 1, 1]
        speed = physics.speed(rho_q / rho) if rho > VACUUM else 0.0
        flux[face, 0], flux[face, 1] = speed * rho, speed * rho_q


def _add_source(fields: Reals, slope_dt_per_dx: float) -> None:
    """∂ₜq = cρ∂ₓq carries q backwards, so the difference is taken forwards."""
    for i in range(len(fields) - 1):
        rho, rho_ahead = fields[i, 0], fields[i + 1, 0]
        if min(rho, rho_ahead) > VACUUM:
            rise = fields[i + 1, 1] / rho_ahead - fields[i, 1] / rho
            fields[i, 1] += rho * min(slope_dt_per_dx * rho, 1.0) * rise
