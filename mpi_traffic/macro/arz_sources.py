"""What changes the fields (ρ, ρw, u) of ARZ in place: ramps, relaxation and the end of a step."""

import math

from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.macro.arz_loops import HALO, Cells
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.macro.pressure import Limits, pressure_at, stiffness_at


def add_ramps(cells: Cells, limits: Limits, joining: Reals, leaving: Reals, source: Reals) -> None:
    """The speed stays, so w follows the pressure."""
    rho, w = cells.rho[HALO:], cells.w[HALO:]
    for i in range(len(joining)):
        if joining[i] > 0.0 or leaving[i] > 0.0:
            source[i, 1] += joining[i] * (w[i] + limits.lowest_p)
            source[i, 1] += (joining[i] - leaving[i]) * stiffness_at(rho[i], limits)


def relax(own: Reals, start: Reals, x: Reals, limits: Limits, rate: float, clock: NDArray) -> None:
    """u − V decays exactly while the transport feeds it evenly. That holds at any stiffness."""
    lifetimes = rate * clock[0].dt
    kept = math.exp(-lifetimes)
    fed = -math.expm1(-lifetimes) / lifetimes if lifetimes > 0.0 else 1.0
    for i in range(len(own)):
        rho, then = own[i, 0], start[i, 0]
        aim, p = physics.V(rho, x[i]), pressure_at(rho, limits)
        excess, by_w = own[i, 2] - aim, own[i, 1] / max(rho, VACUUM) - p - aim
        excess_then, by_w_then = excess, by_w
        if then > VACUUM:
            aim_then = physics.V(then, x[i])
            excess_then = start[i, 2] - aim_then
            by_w_then = start[i, 1] / then - pressure_at(then, limits) - aim_then
        own[i, 2] = aim + kept * excess_then + fed * (excess - excess_then)
        own[i, 1] = rho * (aim + p + kept * by_w_then + fed * (by_w - by_w_then))


def settle(cells: Cells, lone: Reals, fields: Reals) -> None:
    """Both equations go on from the one speed. An empty cell holds that of whoever joins it."""
    own, rho, p, u = fields[HALO:], cells.rho[HALO:], cells.p[HALO:], cells.u[HALO:]
    for i in range(len(lone)):
        if rho[i] > VACUUM:
            own[i, 1], own[i, 2] = rho[i] * (u[i] + p[i]), u[i]
        else:
            own[i, 2] = lone[i]
