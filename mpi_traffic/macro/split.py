"""The paper's own ARZ scheme: upwind transport of (ρ, ρq), then the source cρ²∂ₓq.

q is the speed or the headway. The scheme is not conservative in ρw, so where c matters its
shocks differ from those of the other schemes.
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.macro.equation import BEHIND, VACUUM, Equation
from mpi_traffic.problem.macro import ArzProblem


class SplitEquation(Equation):
    has_source = True

    def __init__(self, problem: ArzProblem) -> None:
        self._road, self._grid, self._driver = problem.road, problem.grid, problem.driver
        self._slope = problem.slope
        data = problem.road.initial
        fastest = self._driver.speed(data.state).max()
        self.top_speed = float(fastest + self._slope * data.density.max())
        self._fluxes = Compiled(_upwind_fluxes, Physics(**self._driver.functions))
        self._source = Compiled(_add_source)

    def initial(self) -> Reals:
        slices = self._road.initial_on(self._grid)
        amounts = [slices.per_cell(slices.mass), slices.per_cell(slices.mass * slices.state)]
        return np.column_stack(amounts) / self._grid.dx

    def fluxes(self, fields: Reals, flux: Reals) -> None:
        self._fluxes(fields, flux)

    def add_source(self, fields: Reals, dt_per_dx: float) -> None:
        self._source(fields[BEHIND : 1 - self.ahead], self._slope * dt_per_dx)

    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        rho, rho_q = fields[BEHIND : -self.ahead].T
        state = rho_q / np.maximum(rho, VACUUM)
        return {self._driver.state: state, "speed": self._driver.speed(state)}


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
