"""Godunov's flux of g(ρ, x, t), and the lesser of demand and supply where g jumps in x."""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.jit import inline
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.macro.reconstruction import half_slope

SCANNED_DENSITIES, HALVINGS = 32, 44
# The two sides of a face have the same g if they differ by less than this part of the capacity.
SAME_FLUX = 1e-7


class Side(NamedTuple):
    """For each face, on one side of it: where g is taken, and the density at which it peaks."""

    x: Reals
    critical: Reals
    capacity: Reals


def turning_points(g: Formula, rho: Reals) -> Reals:
    """Rows (ρ, g(ρ)) at the maxima and minima of a g in ρ alone."""
    rises = np.sign(np.diff(g.at(rho)))
    points = []
    for k in np.flatnonzero((rises[:-1] != rises[1:]) & (rises[:-1] != 0)):
        low, high = rho[k], rho[k + 2]
        for _ in range(4):
            close = np.linspace(low, high, 1025)
            best = int(np.argmax(rises[k] * g.at(close)))
            low, high = close[max(best - 1, 0)], close[min(best + 1, 1024)]
        points.append((close[best], float(g.at(close[best]))))
    return np.array(points).reshape(-1, 2)


def find_peaks(side: Side, densest: float) -> None:
    """A scan of the densities, then ever shorter moves uphill. It finds the kink of a triangle."""
    x, critical, capacity = side
    for face in range(len(x)):
        critical[face] = capacity[face] = 0.0
    stride = densest / SCANNED_DENSITIES
    for attempt in range(SCANNED_DENSITIES + 2 * HALVINGS):
        scanning = attempt < SCANNED_DENSITIES
        if not scanning:
            stride *= -1.0 if attempt % 2 else -0.5
        for face in range(len(x)):
            rho = (attempt + 1) * stride if scanning else critical[face] + stride
            rho = min(max(rho, 0.0), densest)
            g = physics.g(rho, x[face])
            critical[face] = rho if g > capacity[face] else critical[face]
            capacity[face] = g if g > capacity[face] else capacity[face]


@inline
def _past(turning: float, g: float, upstream: float, downstream: float, flux: float) -> float:
    """Godunov's flux is the least g between the two sides if ρ rises, the greatest if it falls."""
    flux = min(flux, g) if (upstream < turning) & (turning < downstream) else flux
    return max(flux, g) if (downstream < turning) & (turning < upstream) else flux


def uniform_flux(upstream: Reals, downstream: Reals, turning: Reals, flux: Reals) -> None:
    for face in range(len(flux)):
        g_up, g_down = physics.g(upstream[face], 0.0), physics.g(downstream[face], 0.0)
        flux[face] = min(g_up, g_down) if upstream[face] <= downstream[face] else max(g_up, g_down)
    for k in range(len(turning)):
        rho, g = turning[k, 0], turning[k, 1]
        for face in range(len(flux)):
            flux[face] = _past(rho, g, upstream[face], downstream[face], flux[face])


def varying_flux(
    upstream: Reals, downstream: Reals, means: Reals, up: Side, down: Side, wide: bool, flux: Reals
) -> None:
    """ρ jumps where g does, so slopes mean nothing beside it, and the cells' `means` are used.

    A `wide` reconstruction would see that jump from the next cell too, so that one is straight.
    Both sides reach two faces beyond `flux` at each end, and `means` two cells.
    """
    for face in range(len(flux)):
        k = face + 2
        x_up, x_down = up.x[k], down.x[k]
        behind, ahead = means[face + 1], means[k]
        two_back, one_back = _capacity_jumps(up, down, face), _capacity_jumps(up, down, face + 1)
        one_on, two_on = _capacity_jumps(up, down, face + 3), _capacity_jumps(up, down, face + 4)
        straight_up = behind + half_slope(means[face], behind, ahead)
        straight_down = ahead - half_slope(behind, ahead, means[face + 3])
        rho_up = straight_up if wide & (two_back | one_on) else upstream[face]
        rho_down = straight_down if wide & (one_back | two_on) else downstream[face]
        rho_up, rho_down = behind if one_back else rho_up, ahead if one_on else rho_down
        g_up, g_down = physics.g(rho_up, x_up), physics.g(rho_down, x_down)
        demand = physics.g(min(behind, up.critical[k]), x_up)
        supply = physics.g(max(ahead, down.critical[k]), x_down)
        # Unlike demand and supply, this holds for a g with several humps.
        plain = min(g_up, g_down) if rho_up <= rho_down else max(g_up, g_down)
        plain = _past(up.critical[k], up.capacity[k], rho_up, rho_down, plain)
        jump = abs(physics.g(rho_up, x_down) - g_up) + abs(physics.g(rho_down, x_up) - g_down)
        jump += abs(down.capacity[k] - up.capacity[k])
        flux[face] = min(demand, supply) if jump > SAME_FLUX * up.capacity[k] else plain


@inline
def _capacity_jumps(up: Side, down: Side, face: int) -> bool:
    return abs(down.capacity[face] - up.capacity[face]) > SAME_FLUX * up.capacity[face]
