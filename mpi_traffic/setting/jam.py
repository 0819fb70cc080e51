"""The density at which a V stops the traffic."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.road import Road

BISECTIONS = 56
# A V that only tends to 0, such as exp(−ρ), counts as stopped at this part of the top speed.
CRAWL = 1e-4
SCAN = np.geomspace(1, 1e3, 73)

Speeds = Callable[[Reals], Reals]


def jam_density(formula: Formula, road: Road, typical: float) -> float | None:
    """The highest along the road and over time; None if V does not stop the traffic everywhere."""
    x, t = road.samples_for(formula)

    def speed(rho: Reals) -> Reals:
        return np.nan_to_num(formula.at(rho, x, t))

    start = np.full(np.broadcast(x, t).shape, typical)
    low, high = 1e-6 * start, 1e6 * start
    if (speed(high) > 0).any():
        return _first_dip(speed, start)
    jam = _bisect(lambda rho: speed(rho) > 0, low, high)
    halfway = speed(jam / 2)
    if ((halfway > 0) & (halfway < CRAWL**3)).any():  # It reached 0 by underflow alone.
        jam = _bisect(lambda rho: speed(rho) > CRAWL, low, jam)
    return float(jam.max())


def _first_dip(speed: Speeds, start: Reals) -> float | None:
    """For a V that touches 0 and rises again, such as (1 − ρ)²."""
    lowest, where, falling = speed(start), start, np.full(start.shape, True)
    for size in SCAN:
        found = speed(size * start)
        falling &= found <= lowest
        lower = falling & (found < lowest)
        lowest, where = np.where(lower, found, lowest), np.where(lower, size * start, where)
    if (falling & (lowest > 0)).any():
        return None
    jam = _bisect(
        lambda rho: speed(rho * (1 + 1e-9)) < speed(rho), where / SCAN[1], where * SCAN[1]
    )
    return float(jam.max()) if (speed(jam) < CRAWL).all() else None


def _bisect(is_below: Callable[[Reals], NDArray[np.bool_]], low: Reals, high: Reals) -> Reals:
    """On the logarithm."""
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
