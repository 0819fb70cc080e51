"""Drawing partners for a block of followers: a cell of the window, then a vehicle in it.

A vehicle never draws itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.intrinsics import RUN, copy_run, fill_run
from mpi_traffic.compiled.jit import inline
from mpi_traffic.particles.fleet import CELL, Vehicles

# Followers are handled in blocks small enough for their partners to stay in the first cache.
BLOCK = 512
# Fewer runs would each cover enough of their cell to change the noise of the draw.
FEWEST_RUNS = 16


class Partners(NamedTuple):
    """What each follower of a block has drawn."""

    ahead: Words  # the partner's cell, counted from the follower's
    others: Words  # how many vehicles there were to choose from in it
    offset: Words
    state: Reals
    luck: Words  # 32 random bits
    packed: Reals  # work space for the accepted meetings alone

    @classmethod
    def empty(cls) -> "Partners":
        ahead, others, offset, luck = np.zeros((4, BLOCK), np.uint32)
        return cls(ahead, others, offset, np.zeros(BLOCK), luck, np.zeros((4, BLOCK)))


@inline
def draw(
    key: np.uint64,
    vehicles: Vehicles,
    cell: int,
    window: int,
    first: int,
    size: int,
    cell_speeds: Reals,
    drawn: Partners,
) -> None:
    """Partners for the followers in slots first..first+size-1 of a cell."""
    runs = (vehicles.edges[cell + 1] - vehicles.edges[cell]) // RUN
    if runs >= max(FEWEST_RUNS, window):
        _draw_runs(key, vehicles, cell, window, first, size, cell_speeds, drawn)
    else:
        _draw_each(key, vehicles, cell, window, first, size, cell_speeds, drawn)


@inline
def draw_in_empty_cells(key: np.uint64, first: int, size: int, drawn: Partners) -> None:
    """A follower that drew a cell with nobody in it looks at a uniform place there."""
    for i in range(size):
        if drawn.others[i] == 0:
            drawn.offset[i] = random.below(random.bits(key, first + i), CELL)


@inline
def _draw_each(
    key: np.uint64,
    vehicles: Vehicles,
    cell: int,
    window: int,
    first: int,
    size: int,
    cell_speeds: Reals,
    drawn: Partners,
) -> None:
    """An independent draw for every follower."""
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
def _draw_runs(
    key: np.uint64,
    vehicles: Vehicles,
    cell: int,
    window: int,
    first: int,
    size: int,
    cell_speeds: Reals,
    drawn: Partners,
) -> None:
    """RUN consecutive followers take RUN consecutive vehicles: one vector load, not RUN scattered.

    The runs of a cell are spread evenly over the window from a random start, and each begins at a
    random vehicle. So a follower's partner has the same law as in `_draw_each`. A cell is kept in
    random order, so neighbours in a run are as unrelated as any two vehicles.
    """
    edges = vehicles.edges
    spacing = np.uint32(2**32 * RUN // (edges[cell + 1] - edges[cell]))
    rotation = np.uint32(random.bits(key, -1))
    for i in range(0, size, RUN):
        place = np.uint32(rotation + np.uint32((first + i) // RUN) * spacing)
        ahead = 0 if physics.own_cell else (np.int64(place) * window) >> 32
        start = edges[cell + ahead]
        count = edges[cell + ahead + 1] - start
        others = count - (ahead == 0)
        slot = int(random.below(random.bits(key, first + i), others))
        slot += (ahead == 0) & (slot >= first + i)
        if not physics.own_cell:
            fill_run(drawn.ahead, i, np.uint32(ahead))
            fill_run(drawn.others, i, np.uint32(others))
        _take_run(drawn.offset, i, vehicles.offset, start, slot, count)
        if physics.meets_density:
            fill_run(drawn.state, i, cell_speeds[cell + ahead])
        else:
            _take_run(drawn.state, i, vehicles.state, start, slot, count)


@inline
def _take_run(target: NDArray, to: int, source: NDArray, start: int, slot: int, count: int) -> None:
    """From `slot` on, going round the cell that holds `count` vehicles from `start` on."""
    if slot + RUN <= count or count == 0:
        copy_run(target, to, source, start + slot)
    else:
        for j in range(RUN):
            target[to + j] = source[start + (slot + j) % count]
