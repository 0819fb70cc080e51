"""Drawing partners for a block of followers: a cell of the window, then a vehicle in it.

A vehicle never draws itself.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.intrinsics import RUN, copy_run
from mpi_traffic.compiled.jit import inline
from mpi_traffic.particles.fleet import Vehicles

# Followers are handled in blocks small enough for their partners to stay in the first cache.
BLOCK = 512
# Runs from a smaller cell would cover enough of it to lower the noise of the draw.
SMALLEST_CELL_FOR_RUNS = 16 * RUN


class Partners(NamedTuple):
    """What each follower of a block has drawn."""

    ahead: Words  # the partner's cell, counted from the follower's
    others: Words  # how many vehicles there were to choose from in it
    offset: Words
    state: Reals
    luck: Words  # 32 random bits

    @classmethod
    def empty(cls) -> "Partners":
        ahead, others, offset, luck = np.zeros((4, BLOCK), np.uint32)
        return cls(ahead, others, offset, np.zeros(BLOCK), luck)


@inline
def draw_each(
    key: np.uint64,
    vehicles: Vehicles,
    cell: int,
    window: int,
    first: int,
    size: int,
    cell_speeds: Reals,
    drawn: Partners,
) -> None:
    """An independent draw for every follower in slots first..first+size-1."""
    # Unsigned indices spare the test for negative ones that Numba would add to every load.
    edges, speeds = vehicles.edges[cell:], cell_speeds[cell:]
    for i in range(size):
        pick = (random.bits(key, first + i) >> random.HALF) * np.uint64(window)
        drawn.ahead[i] = pick >> random.HALF
        drawn.luck[i] = pick  # The fraction left over picks the vehicle.
    for i in range(size):
        ahead = np.uint64(drawn.ahead[i])
        at_home = ahead == 0
        start = np.uint64(edges[ahead])
        others = np.uint64(edges[ahead + np.uint64(1)]) - start - np.uint64(at_home)
        slot = (np.uint64(drawn.luck[i]) * others) >> random.HALF
        slot += np.uint64(at_home & (slot >= np.uint64(first + i)))
        drawn.others[i] = others
        drawn.offset[i] = vehicles.offset[start + slot]
        drawn.state[i] = speeds[ahead] if physics.meets_density else vehicles.state[start + slot]


@inline
def draw_runs(
    key: np.uint64, vehicles: Vehicles, cell: int, first: int, size: int, drawn: Partners
) -> None:
    """Partners in the own cell: RUN consecutive followers take RUN consecutive vehicles.

    Each follower's partner is still uniform among the others, and since a cell is kept in random
    order, neighbours in a run are as unrelated as any two vehicles. One vector load replaces
    RUN scattered ones.
    """
    start = vehicles.edges[cell]
    count = vehicles.edges[cell + 1] - start
    for i in range(0, size, RUN):
        slot = random.below(random.bits(key, first + i), count - 1)
        slot += slot >= first + i
        if slot + RUN <= count:
            copy_run(drawn.offset, i, vehicles.offset, start + slot)
            copy_run(drawn.state, i, vehicles.state, start + slot)
        else:
            for j in range(RUN):
                drawn.offset[i + j] = vehicles.offset[start + (slot + j) % count]
                drawn.state[i + j] = vehicles.state[start + (slot + j) % count]
