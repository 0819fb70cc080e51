"""From the averages over cells to values at nodes within them, the two faces first and last.

Each fills `nodes[node, cell]`, except in the cells at both ends that lack neighbours.
"""

import math

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline

# Gauss–Lobatto rules on [0, 1].
INNER = math.sqrt(0.05)
NODES = {2: (0.0, 1.0), 4: (0.0, 0.5 - INNER, 0.5 + INNER, 1.0)}
OUTER_WEIGHT, INNER_WEIGHT = 1 / 12, 5 / 12
# The shares of the parabolas where all is smooth. The rest is the quartic's.
SIDE, CENTRE = 1 / 32, 1 / 8


@inline
def half_slope(before: float, here: float, after: float) -> float:
    """Half the change across a cell, by the monotonised central limiter."""
    rise, next_rise = here - before, after - here
    central = 0.25 * (rise + next_rise)
    return max(min(rise, next_rise, central), 0.0) + min(max(rise, next_rise, central), 0.0)


def constant(values: Reals, nodes: Reals) -> None:
    left, right = nodes[0], nodes[1]
    for i in range(len(values)):
        left[i] = right[i] = values[i]


def linear(values: Reals, nodes: Reals) -> None:
    before, here, after = values[:-2], values[1:-1], values[2:]
    left, right = nodes[0][1:], nodes[1][1:]
    for i in range(len(here)):
        change = half_slope(before[i], here[i], after[i])
        left[i], right[i] = here[i] - change, here[i] + change


@inline
def _roughness(slope: float, bend: float) -> float:
    return slope * slope + 13 / 3 * bend * bend


@inline
def _boost(gap: float, roughness: float, floor: float) -> float:
    ratio = gap / (roughness + floor)
    return 1.0 + ratio * ratio


@inline
def _blend(d0: float, d1: float, d2: float, d3: float, floor: float) -> tuple[float, ...]:
    """Legendre coefficients in a cell, from the four differences between five averages.

    WENO of adaptive order (Balsara, Garain and Shu, 2016) with weights of the Z kind: the quartic
    where all is smooth, and the smoothest of three parabolas at a jump.
    """
    slope_l, bend_l = 1.5 * d1 - 0.5 * d0, 0.5 * (d1 - d0)
    slope_c, bend_c = 0.5 * (d1 + d2), 0.5 * (d2 - d1)
    slope_r, bend_r = 1.5 * d2 - 0.5 * d3, 0.5 * (d3 - d2)
    third, fourth = (bend_r - bend_l) * (1 / 6), (bend_l - 2.0 * bend_c + bend_r) * (1 / 12)
    slope, bend = slope_c - 1.1 * third, bend_c - 9 / 7 * fourth
    rough_l, rough_r = _roughness(slope_l, bend_l), _roughness(slope_r, bend_r)
    rough = _roughness(slope + 0.1 * third, bend + 123 / 455 * fourth)
    rough += 781 / 20 * third * third + 1421461 / 2275 * fourth * fourth
    gap = abs(rough_l - rough_r)
    high = _boost(gap, rough, floor)
    # The quartic holds the parabolas with their smooth shares already.
    left = SIDE * (_boost(gap, rough_l, floor) - high)
    centre = CENTRE * (_boost(gap, _roughness(slope_c, bend_c), floor) - high)
    right = SIDE * (_boost(gap, rough_r, floor) - high)
    scale = 1.0 / (high + left + centre + right)
    return (
        scale * (high * slope + left * slope_l + centre * slope_c + right * slope_r),
        scale * (high * bend + left * bend_l + centre * bend_c + right * bend_r),
        scale * high * third,
        scale * high * fourth,
    )


@inline
def _pair(x: float, coefficients: tuple[float, ...]) -> tuple[float, float]:
    """The departures from the average at −x and x, in a cell that spans [−½, ½]."""
    slope, bend, third, fourth = coefficients
    odd = slope * x + third * (x * (x * x - 3 / 20))
    even = bend * (x * x - 1 / 12) + fourth * (x * x * (x * x - 3 / 14) + 3 / 560)
    return even - odd, even + odd


def quartic(values: Reals, nodes: Reals) -> None:
    """For values that are not negative: a polynomial that would be is shrunk about its average."""
    v0, v1, v2, v3, v4 = values[:-4], values[1:], values[2:], values[3:], values[4:]
    left, early, late, right = nodes[0][2:], nodes[1][2:], nodes[2][2:], nodes[3][2:]
    for i in range(len(v0)):
        mean = v2[i]
        floor = 1e-24 * mean * mean + 1e-100
        shape = _blend(v1[i] - v0[i], mean - v1[i], v3[i] - mean, v4[i] - v3[i], floor)
        (a, d), (b, c) = _pair(0.5, shape), _pair(INNER, shape)
        dip = -min(min(a, b), min(c, d))
        shrink = mean / dip if dip > max(mean, 0.0) else 1.0
        left[i], right[i] = max(mean + shrink * a, 0.0), max(mean + shrink * d, 0.0)
        early[i], late[i] = max(mean + shrink * b, 0.0), max(mean + shrink * c, 0.0)


def product_rule(nodes: tuple[float, ...]) -> Reals:
    """∫a db across a cell is a·rule·b, for the polynomials through values at the nodes."""
    powers = np.arange(len(nodes))
    basis = np.linalg.inv(np.vander(nodes, increasing=True))
    return basis.T @ (powers / np.maximum(powers[:, None] + powers, 1)) @ basis
