"""What the fifth order adds to ARZ. At a shock it gives way to straight lines.

Nothing in ARZ drains a standing queue, so any overshoot that a shock leaves there would stay.
"""

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.macro.arz_loops import HALO, Cells, Nodes, span, within_cells
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.macro.pressure import Limits, pressure_at
from mpi_traffic.macro.reconstruction import INNER, INNER_WEIGHT, OUTER_WEIGHT, half_slope

# There is no shock where the third differences of u are below this part of the highest speed.
SMOOTH = 2e-3


def find_smooth(fields: Reals, limits: Limits, nodes: Reals, cells: Cells) -> None:
    """Marks the cells, and averages the pressure over each from the density at its `nodes`."""
    u, smooth, p = fields[:, 2], cells.smooth[2:], cells.p
    for i in range(len(u) - 4):
        third = abs(u[i + 3] - u[i] - 3.0 * (u[i + 2] - u[i + 1]))
        third += abs(u[i + 4] - u[i + 1] - 3.0 * (u[i + 3] - u[i + 2]))
        smooth[i] = 1.0 if third <= SMOOTH * limits.fastest else 0.0
    for i in range(len(p)):
        p[i] = 0.0
    for node in range(4):
        weight, at = OUTER_WEIGHT if node % 3 == 0 else INNER_WEIGHT, nodes[node]
        for i in range(len(p)):
            p[i] += weight * pressure_at(at[i], limits)


def straighten(values: Reals, smooth: Reals, nodes: Reals) -> None:
    for i in range(1, len(values) - 1):
        if not smooth[i]:
            mean, change = values[i], half_slope(values[i - 1], values[i], values[i + 1])
            nodes[0, i], nodes[3, i] = mean - change, mean + change
            nodes[1, i], nodes[2, i] = mean - 2 * INNER * change, mean + 2 * INNER * change


def carry_average_w(cells: Cells, nodes: Nodes, rule: Reals, dx: float, source: Reals) -> None:
    """The fluxes move the average of ρw. Beyond second order, that of ρ times that of w differs."""
    within_cells(nodes.u, nodes.w, rule, cells.w_rate)
    behind, rho, ahead = cells.rho[HALO - 1 :], cells.rho[HALO:], cells.rho[HALO + 1 :]
    w, w_rate, flow_in, flow_out = cells.w[HALO:], cells.w_rate[HALO:], cells.flow, cells.flow[1:]
    w_in, w_left, w_out = nodes.w[-1][HALO - 1 :], nodes.w[0][HALO:], nodes.w[-1][HALO:]
    u_left, smooth = nodes.u[0][HALO:], cells.smooth[HALO:]
    for i in range(len(source)):
        wanted = rho[i] * (w_rate[i] + u_left[i] * (w_in[i] - w_left[i]))
        moved = flow_in[i] * (w_in[i] - w[i]) - flow_out[i] * (w_out[i] - w[i])
        level = span(behind[i], rho[i], ahead[i]) < rho[i] - VACUUM
        source[i, 1] = smooth[i] * (wanted - moved) * (1.0 / dx) if level else 0.0


def relax(cells: Cells, nodes: Reals, x: Reals, relaxation: float, source: Reals) -> None:
    """A relaxation that the steps resolve is a source like any other, and keeps their order."""
    rho, u = cells.rho[HALO:], cells.u[HALO:]
    for i in range(len(source)):
        aim = 0.0
        for node in range(4):
            weight = OUTER_WEIGHT if node % 3 == 0 else INNER_WEIGHT
            aim += weight * physics.V(nodes[node, HALO + i], x[node, i])
        rate = (aim - u[i]) / relaxation
        source[i, 1] += rho[i] * rate
        source[i, 2] += rate
