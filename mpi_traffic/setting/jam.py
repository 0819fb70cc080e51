"""The density at which a V stops the traffic."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula

BISECTIONS = 58
# A V that only tends to 0, such as exp(−ρ), counts as stopped at this part of the top speed.
CRAWL = 1e-4
SCAN = np.geomspace(1, 1e3, 73)

# Of the given density: far more than any road can differ from its traffic.
FARTHEST = 1e12
Speeds = Callable[[Reals], Reals]


def jam_densities(formula: Formula, x: Reals, t: Reals, typical: float) -> Reals:
    """At each place, the highest over the times. It is infinite if V does not stop the traffic."""
    firsts, like = np.unique(formula.kinds("x", x), return_inverse=True)
    return _jam_densities(formula, tuple(x[firsts]), tuple(t), typical)[like]


@functools.lru_cache(maxsize=16)
def _jam_densities(formula: Formula, x: tuple, t: tuple, typical: float) -> Reals:
    places, times = np.array(x), np.array(t)[:, None]
    formula = formula.given(x=places, t=times)

    def speed(rho: Reals) -> Reals:
        return formula.at(rho, places, times)

    start = np.full((len(t), len(x)), typical)
    low, high = start / FARTHEST, start * FARTHEST
    jam = _bisect(lambda rho: speed(rho) > 0, low, high)
    halfway = speed(jam / 2)
    if ((halfway > 0) & (halfway < CRAWL**3)).any():  # It reached 0 by underflow alone.
        jam = _bisect(lambda rho: speed(rho) > CRAWL, low, jam)
    if (moves := speed(high) > 0).any():
        jam = np.where(moves, _first_dip(lambda rho: np.nan_to_num(speed(rho)), start), jam)
    return jam.max(axis=0)


def past_all_peaks(formula: Formula, x: Reals, t: Reals, typical: float) -> float:
    """For a V that never stops the traffic: a density beyond every peak of the flow, or 0.

    It is where the flow falls for the last time, or well into a fall that has no end.
    """
    rho, farthest = typical * np.geomspace(1 / FARTHEST, FARTHEST, 801), 0.0
    for time in t:
        flows = rho * np.nan_to_num(formula.at(rho, x[:, None], time))
        falls = flows[:, 1:] < flows[:, :-1] * (1 - 1e-6)
        for row in falls[falls.any(axis=1)]:
            peak = rho[np.flatnonzero(row & ~np.append(False, row[:-1]))[-1]]
            farthest = max(farthest, min(rho[np.flatnonzero(row)[-1] + 1], 8 * peak))
    return float(farthest)


def _first_dip(speed: Speeds, start: Reals) -> Reals:
    """For a V that touches 0 and rises again, such as (1 − ρ)²."""
    lowest, where, falling = speed(start), start, np.full(start.shape, True)
    for size in SCAN:
        found = speed(size * start)
        falling &= found <= lowest
        lower = falling & (found < lowest)
        lowest, where = np.where(lower, found, lowest), np.where(lower, size * start, where)
    endless = falling & (lowest > 0)
    if endless.all():
        return np.full(start.shape, np.inf)
    jam = _bisect(
        lambda rho: speed(rho * (1 + 1e-9)) < speed(rho), where / SCAN[1], where * SCAN[1]
    )
    return np.where(~endless & (speed(jam) < CRAWL), jam, np.inf)


def _bisect(is_below: Callable[[Reals], NDArray[np.bool_]], low: Reals, high: Reals) -> Reals:
    """On the logarithm, and for several points at once where the arrays are small."""
    halvings = 4 if low.size < 64 else 1
    parts = np.linspace(0, 1, 2**halvings + 1)[1:-1, None, None]
    for _ in range(-(-BISECTIONS // halvings)):
        tried = low * (high / low) ** parts
        high = np.where(is_below(tried), high, tried).min(axis=0)
        low = np.where(tried < high, tried, low).max(axis=0)
    return high
