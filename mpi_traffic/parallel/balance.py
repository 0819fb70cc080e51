"""Where to cut the ring so that the busiest rank has as little as possible."""

import numpy as np

from mpi_traffic.arrays import Integers
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import jit

# Moving cells has a price, so it must relieve the busiest rank by this factor.
WORTHWHILE_GAIN = 1.01


@jit
def _fill(totals: Integers, most: int, bounds: Integers) -> bool:
    """Give each rank in turn all the cells it can take. Do they get rid of them all?"""
    for rank in range(len(bounds) - 1):
        low, high = bounds[rank], len(totals) - 1
        while low < high:
            middle = (low + high + 1) // 2
            if totals[middle] - totals[bounds[rank]] <= most:
                low = middle
            else:
                high = middle - 1
        bounds[rank + 1] = low
    return bounds[-1] == len(totals) - 1


@jit
def _spread(totals: Integers, most: int, bounds: Integers) -> None:
    """Cut as near to equal shares as can be done with no rank above `most`.

    Filling the ranks in turn would leave all the idle ones at the end, and so whole nodes.
    """
    ranks, cells = len(bounds) - 1, len(totals) - 1
    # First the earliest that each rank may start, if it and those after it are to take the rest.
    cell = cells
    for rank in range(ranks - 1, 0, -1):
        while cell > 0 and totals[bounds[rank + 1]] - totals[cell - 1] <= most:
            cell -= 1
        bounds[rank] = cell
    cell = 0
    for rank in range(1, ranks):
        share, limit = totals[-1] * (rank / ranks), totals[bounds[rank - 1]] + most
        cell = max(cell, bounds[rank])
        while cell < cells and totals[cell + 1] <= min(limit, 2 * share - totals[cell]):
            cell += 1
        bounds[rank] = cell


def _cut(totals: Integers, bounds: Integers) -> None:
    low, high = 0, totals[-1]
    while low < high:
        middle = (low + high) // 2
        if _fill(totals, middle, bounds):
            high = middle
        else:
            low = middle + 1
    bounds[-1] = len(totals) - 1
    _spread(totals, low, bounds)


def _totals(loads: Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(loads)])


def best_bounds(loads: Integers, ranks: int) -> Integers:
    """The bounds that minimise the largest load of a rank, by bisection on that load.

    Among such bounds, those that give any run of ranks, such as a node's, about its share.
    """
    if ranks == 1:  # This spares a lone rank the compiling.
        return np.array([0, len(loads)])
    bounds = np.zeros(ranks + 1, np.int64)
    _compiled_cut(_totals(loads), bounds)
    return bounds


def busiest(loads: Integers, bounds: Integers) -> int:
    return int(np.diff(_totals(loads)[bounds]).max())


def better_bounds(loads: Integers, bounds: Integers) -> Integers | None:
    """The best bounds, or None if the present ones are nearly as good."""
    best = best_bounds(loads, len(bounds) - 1)
    return best if busiest(loads, bounds) > WORTHWHILE_GAIN * busiest(loads, best) else None


_compiled_cut = Compiled(_cut)
