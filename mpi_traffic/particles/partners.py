"""Drawing partners for a block of followers: a cell of the window, then a vehicle in it.

A vehicle never draws itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals, Words, aligned_zeros
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.intrinsics import RUN, copy_run, fill_run, prefetch
from mpi_traffic.compiled.jit import inline
from mpi_traffic.particles.fleet import CELL, Vehicles

# Followers are handled in blocks small enough for their partners to stay in the first cache.
BLOCK = 512
# Fewer runs would each cover enough of their cell to change the noise of the draw.
FEWEST_RUNS = 16
# Shorter runs cost more than a draw for each follower.
SHORTEST_RUN = 4


class Partners(NamedTuple):
    """What each follower of a block has drawn."""

    ahead: Words  # the partner's cell, counted from the follower's
    others: Words  # how many vehicles there were to choose from in it
    offset: Words
    state: Reals
    luck: Words  # 32 random bits

    @classmethod
    def empty(cls) -> "Partners":
        ahead, others, offset, luck = aligned_zeros((4, BLOCK + 2 * RUN), np.uint32)
        return cls(ahead, others, offset, aligned_zeros((BLOCK + 2 * RUN,)), luck)


class Window(NamedTuple):
    """The cells that partners come from, starting with the followers' own."""

    cells: int
    edges: Integers
    speeds: Reals  # the followers' V in each, if the rule meets that
    followers: int  # how many of their class their cell holds


@inline
def draw(
    key: np.uint64, vehicles: Vehicles, window: Window, first: int, size: int, drawn: Partners
) -> None:
    """Partners for the followers in slots first..first+size-1 of a cell."""
    fewest_runs = FEWEST_RUNS if window.cells < FEWEST_RUNS else window.cells
    # Signed again at once: Numba makes a float of a signed and an unsigned integer.
    length = int(np.int64(np.uint32(window.followers) // np.uint32(fewest_runs)))
    if length >= SHORTEST_RUN:
        _draw_runs(key, vehicles, window, first, size, RUN if length > RUN else length, drawn)
    else:
        _draw_each(key, vehicles, window, first, size, drawn)


@inline
def draw_in_empty_cells(key: np.uint64, first: int, size: int, drawn: Partners) -> None:
    """A follower that drew a cell with nobody in it looks at a uniform place there."""
    for i in range(size):
        if drawn.others[i] == 0:
            drawn.offset[i] = random.word(key, first + i) % CELL


@inline
def throw_dice(key: np.uint64, first: int, size: int, luck: Words) -> None:
    block_key = random.bits(key, first)
    for i in range(whole_runs(size)):
        luck[i] = random.word(block_key, i)


@inline
def whole_runs(size: int) -> int:
    """Rounded up. A loop over so many has no remainder, where each would cost as much as a run."""
    return (size + RUN - 1) & -RUN


@inline
def _draw_each(
    key: np.uint64, vehicles: Vehicles, window: Window, first: int, size: int, drawn: Partners
) -> None:
    """An independent draw for every follower."""
    throw_dice(key, first, size, drawn.luck)  # Borrowed: the dice of acceptance come afterwards.
    # Unsigned indices spare the test for negative ones that Numba would add to every load.
    for i in range(size):
        pick = drawn.luck[i] * np.uint64(1 if physics.own_cell else window.cells)
        ahead, fraction = pick >> random.HALF, np.uint32(pick)
        at_home = ahead == 0
        start = np.uint64(window.edges[ahead])
        others = np.uint64(window.edges[ahead + np.uint64(1)]) - start - np.uint64(at_home)
        slot = (fraction * others) >> random.HALF
        slot += start + np.uint64(at_home & (slot >= np.uint64(first + i)))
        if not physics.own_cell:
            drawn.ahead[i], drawn.others[i] = ahead, others
        drawn.offset[i] = vehicles.offset[slot]
        drawn.state[i] = window.speeds[ahead] if physics.meets_density else vehicles.state[slot]


@inline
def _draw_runs(
    key: np.uint64,
    vehicles: Vehicles,
    window: Window,
    first: int,
    size: int,
    length: int,
    drawn: Partners,
) -> None:
    """Consecutive followers take consecutive vehicles: one vector load, not many scattered ones.

    The runs of a group are spread evenly over the window from a random start, and each begins at a
    random vehicle. So a follower's partner has the same law as in `_draw_each`. A group is kept in
    random order, so neighbours in a run are as unrelated as any two vehicles.
    """
    spacing = np.uint32(2**32 - 1) // np.uint32(window.followers)
    rotation = random.word(key, -1)
    i = 0
    while i < size:
        place = np.uint32(rotation + np.uint32(first + i) * spacing)
        ahead = np.uint64(0 if physics.own_cell else (place * window.cells) >> 32)
        start = window.edges[ahead]
        count = window.edges[ahead + np.uint64(1)] - start
        others = count - (ahead == 0)
        slot = (random.word(key, first + i) * others) >> 32
        slot += (ahead == 0) & (slot >= first + i)
        if not physics.own_cell:
            fill_run(drawn.ahead, i, np.uint32(ahead))
            fill_run(drawn.others, i, np.uint32(others))
        _take_run(drawn.offset, i, length, vehicles.offset, start, slot, count)
        if physics.meets_density:
            fill_run(drawn.state, i, window.speeds[ahead])
        else:
            _take_run(drawn.state, i, length, vehicles.state, start, slot, count)
        _prefetch_run(vehicles, window.edges[window.cells] + first + i)
        i += length


@inline
def _prefetch_run(vehicles: Vehicles, slot: int) -> None:
    """Of the cell that enters the window next: the hardware cannot foresee reads at random."""
    prefetch(vehicles.offset, slot)
    if not physics.meets_density:
        prefetch(vehicles.state, slot)
        prefetch(vehicles.state, slot + RUN // 2)


@inline
def _take_run(
    target: NDArray, to: int, length: int, source: NDArray, start: int, slot: int, count: int
) -> None:
    """From `slot` on, going round the cell that holds `count` vehicles from `start` on.

    Each copy is RUN long, and the next one overwrites what was too much.
    """
    copy_run(target, to, source, start + slot)
    taken = count - slot
    while taken < length and count:
        copy_run(target, to + taken, source, start)
        taken += count
