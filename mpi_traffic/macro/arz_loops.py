"""The transport in ARZ. `arz.py` explains the method."""

from typing import NamedTuple

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.macro.pressure import Limits, Table, look_up, pressure_at, stiffness_at

# Two cells for the pressure, two for the reconstruction of the speed, and one across the face.
HALO = 5
# A wave is a contact if w changes by this part of the change in u, and a shock below half of that.
CONTACT = 0.5


class Cells(NamedTuple):
    """Scratch rows of cell averages. `w` is counted from the lowest pressure, to be positive."""

    rho: Reals
    p: Reals
    u: Reals
    w: Reals
    carried_u: Reals
    carried_w: Reals
    share: Reals  # of the carried u in the speed; the rest is w − p
    smooth: Reals  # 1 where the fifth order is used, else 0
    # For the face before each cell: its flow, and how its waves change u on both sides.
    flow: Reals
    push_back: Reals
    push_on: Reals
    # Times Δx.
    u_rate: Reals
    w_rate: Reals


class Nodes(NamedTuple):
    rho: Reals
    u: Reals
    w: Reals
    wave_speed: Reals


def reconcile(fields: Reals, joined: Reals, limits: Limits, cells: Cells) -> None:
    """One speed for each cell, from the two that it carries."""
    rho, p, u, w = cells.rho, cells.p, cells.carried_u, cells.carried_w
    for i in range(len(rho)):
        w[i], u[i] = fields[i, 1] / max(rho[i], VACUUM), fields[i, 2]
        p[i] = p[i] if cells.smooth[i] else pressure_at(rho[i], limits)
    share, smooth = cells.share[2:], cells.smooth[2:]
    for i in range(len(rho) - 4):
        # The whole of a shock must count as one, or its errors in w would pass for a contact.
        change_u = max(span(u[i], u[i + 1], u[i + 2]), span(u[i + 2], u[i + 3], u[i + 4]))
        # w comes from behind, so a contact ahead has mixed nothing into this cell.
        ratio = abs(w[i + 2] - w[i + 1]) / (CONTACT * change_u + 1e-100)
        # A blend that varies from cell to cell would cost the fifth order.
        contact = max(min(2.0 * ratio - 1.0, 1.0), smooth[i])
        # The tail of a platoon is a contact. Its head is a fan, which slows nobody down.
        contact = 1.0 if rho[i + 1] <= VACUUM else contact
        slowed = 1.0 if w[i + 2] - p[i + 2] < u[i + 2] else 0.0
        share[i] = slowed if rho[i + 3] <= VACUUM else contact
    share, own = cells.share[HALO:], rho[HALO:]
    for i in range(len(joined)):
        share[i] = 1.0 if joined[i] > 0.25 * own[i] else share[i]
    for i in range(len(rho)):
        speed = u[i] + (1.0 - cells.share[i]) * (w[i] - p[i] - u[i])
        speed = min(max(speed, limits.slowest), limits.fastest) if rho[i] > VACUUM else u[i]
        cells.u[i], cells.w[i] = speed, speed + p[i] - limits.lowest_p


@inline
def span(a: float, b: float, c: float) -> float:
    return max(max(a, b), c) - min(min(a, b), c)


def rates(
    cells: Cells,
    nodes: Nodes,
    limits: Limits,
    density: Table,
    critical: Table,
    rule: Reals,
    dx: float,
    flux: Reals,
    source: Reals,
) -> None:
    for node in range(len(rule)):
        rho, u, w, wave_speed = (
            nodes.rho[node],
            nodes.u[node],
            nodes.w[node],
            nodes.wave_speed[node],
        )
        for i in range(len(rho)):
            # Where w is even this leaves a scalar scheme for ρ, which cannot overshoot.
            by_w = w[i] + limits.lowest_p - pressure_at(rho[i], limits)
            by_w = min(max(by_w, limits.slowest), limits.fastest)
            u[i] += (1.0 - cells.share[i]) * (by_w - u[i])
            wave_speed[i] = u[i] - stiffness_at(rho[i], limits)
    _flatten_beside_vacuum(cells, nodes)
    _solve_faces(cells, nodes, limits, density, critical, len(flux))
    within_cells(nodes.wave_speed, nodes.u, rule, cells.u_rate)
    flow, w_behind = cells.flow, nodes.w[-1][HALO - 1 :]
    for face in range(len(flux)):
        flux[face, 0], flux[face, 2] = flow[face], 0.0
        flux[face, 1] = flow[face] * (w_behind[face] + limits.lowest_p)
    u_rate, push_back = cells.u_rate[HALO:], cells.push_back[1:]
    for i in range(len(source)):
        source[i, 1] = 0.0
        source[i, 2] = (u_rate[i] + cells.push_on[i] + push_back[i]) * (1.0 / dx)


@jit
def _flatten_beside_vacuum(cells: Cells, nodes: Nodes) -> None:
    """An empty cell has no speed to draw a slope to."""
    rho, reach = cells.rho, len(nodes.u) // 2
    for empty in range(len(rho)):
        if rho[empty] <= VACUUM:
            for i in range(max(empty - reach, 0), min(empty + reach + 1, len(rho))):
                for node in range(len(nodes.u)):
                    nodes.wave_speed[node, i] += cells.u[i] - nodes.u[node, i]
                    nodes.u[node, i], nodes.w[node, i] = cells.u[i], cells.w[i]


@jit
def _solve_faces(
    cells: Cells, nodes: Nodes, limits: Limits, density: Table, critical: Table, faces: int
) -> None:
    """Godunov's flow. A shock or fan leads from the state behind to the speed of that ahead."""
    behind, ahead = cells.rho[HALO - 1 :], cells.rho[HALO:]
    rho_behind, u_behind = nodes.rho[-1][HALO - 1 :], nodes.u[-1][HALO - 1 :]
    wave_behind, u_ahead = nodes.wave_speed[-1][HALO - 1 :], nodes.u[0][HALO:]
    for face in range(faces):
        rho, u = rho_behind[face], u_behind[face]
        p = pressure_at(rho, limits)
        lead = u_ahead[face] if ahead[face] > VACUUM else limits.fastest
        u_middle = min(lead, u + (p - limits.lowest_p))
        # As a difference, so that the table's error vanishes with the jump.
        rise = look_up(density, p + (u - u_middle)) - look_up(density, p)
        rise = max(rise, -rho)
        own, middle = rho * u, (rho + rise) * u_middle
        flow = min(own, middle) if u > u_middle else max(own, middle)
        peak = look_up(critical, u + p)
        capacity = peak * (u + p - pressure_at(peak, limits))
        flow = max(flow, capacity) if (rho + rise < peak) & (peak < rho) else flow
        weak = abs(rise) <= 1e-9 * rho
        back = min(wave_behind[face], 0.0) if weak else (flow - own) / rise
        on = max(wave_behind[face], 0.0) if weak else (middle - flow) / rise
        pushed = on * (u - u_middle)
        if lead > u:  # Traffic that falls behind slows that ahead only as far as it mixes with it.
            pushed += u_middle * (u_middle - lead)
            pushed *= min(behind[face] / max(ahead[face], VACUUM), 1.0)
        occupied = behind[face] > VACUUM
        cells.flow[face] = flow if occupied else 0.0
        cells.push_back[face] = back * (u - u_middle) if occupied else 0.0
        cells.push_on[face] = pushed if occupied & (ahead[face] > VACUUM) else 0.0


@jit
def within_cells(speed: Reals, values: Reals, rule: Reals, rate: Reals) -> None:
    """−∫ speed·d(values) across each cell."""
    for i in range(len(rate)):
        rate[i] = 0.0
    for node in range(len(rule)):
        for other in range(1, len(rule)):
            weight, at, first, there = rule[node, other], speed[node], values[0], values[other]
            for i in range(len(rate)):
                rate[i] -= weight * at[i] * (there[i] - first[i])
