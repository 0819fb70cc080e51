"""An implicit Euler step of vehicles that jump between nodes at given rates.

This is Gaussian elimination without a subtraction, as Grassmann, Taksar and Heyman arranged it for
Markov chains. So f stays non-negative and keeps its mass however many meetings a step holds.
"""

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import jit


@jit
def solve(rates: Reals, dt: float, low: int, stop: int, centre: int, work: Reals, f: Reals) -> None:
    """Advance f[low:stop] by `rates[from, to]`, which are used up. `work` has three rows of room.

    Nodes are eliminated from the outside in. Where meetings lead towards the node `centre`, nobody
    left jumps to the one eliminated, and the matrix stays as it is.
    """
    settling, pivots, order = work[0], work[1], work[2]
    settling[low:stop] = 1.0 / dt
    first, last = low, stop
    for turn in range(stop - low):
        if centre - first >= last - centre:
            node, first = first, first + 1
        else:
            node = last = last - 1
        order[turn], leaving = node, settling[node]
        for to in range(first, last):
            leaving += rates[node, to]
        pivots[node] = per_leaving = 1.0 / leaving
        for other in range(first, last):
            f[other] += f[node] * per_leaving * rates[node, other]
            passing = rates[other, node] * per_leaving
            if passing > 0.0:
                settling[other] += passing * settling[node]
                for to in range(first, last):
                    rates[other, to] += passing * rates[node, to]
    for turn in range(stop - low - 1, -1, -1):
        node = int(order[turn])
        arriving = f[node] / dt
        for other in range(first, last):
            arriving += rates[other, node] * f[other]
        f[node] = arriving * pivots[node]
        first, last = min(first, node), max(last, node + 1)
