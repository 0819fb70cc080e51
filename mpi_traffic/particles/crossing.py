"""Vehicles that cross into the next cell: finding them, and settling them there.

Only these few are moved. Arrivals take the slots of leavers, which keeps a cell in random order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import random
from mpi_traffic.compiled.intrinsics import WORD, lowest_bit, top_bits
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.particles.fleet import CELL

TRAVELLER = np.dtype([("state", np.float64), ("offset", np.uint32)])
ONE = np.uint64(1)


class Crossing(NamedTuple):
    """Work space for the leavers of a cell."""

    holes: Words  # the slots they leave, ascending
    first_holes: Words  # those of a rank's first cell, which waits for its neighbour's leavers
    travellers: NDArray  # two rows, used in turn: one cell's leavers are the next one's arrivals

    @classmethod
    def empty(cls, capacity: int) -> "Crossing":
        # Untouched pages cost no memory, so room for a whole cell is free until it is needed.
        holes, first_holes = np.empty((2, capacity), np.uint32)
        return cls(holes, first_holes, np.empty((2, capacity), TRAVELLER))


@inline
def find_marked(words: Words, first: int, stop: int, slots: Words, found: int) -> int:
    """Add to the `found` slots those in first..stop-1 whose top bit is set, as a leaver's is."""
    for base in range(first, stop, WORD):
        marked = top_bits(words, base)
        if stop - base < WORD:
            marked &= (ONE << np.uint64(stop - base)) - ONE
        while marked:
            slots[np.uint64(found)] = base + lowest_bit(marked)
            found += 1
            marked &= marked - ONE
    return found


@inline
def pack_leavers(offset: Words, state: Reals, holes: Words, travellers: NDArray) -> None:
    for k in range(len(holes)):
        travellers[k]["offset"] = offset[holes[k]] - CELL
        travellers[k]["state"] = state[holes[k]]


@jit
def settle(
    key: np.uint64, offset: Words, state: Reals, count: int, holes: Words, arrivals: NDArray
) -> int:
    """Close the holes of a cell and take in its arrivals. Returns its new count."""
    placed = credit = 0
    for k in range(len(holes) - 1, -1, -1):
        # With too few arrivals, spread them evenly and fill the other holes from the end.
        credit += len(arrivals)
        if credit >= len(holes):
            credit -= len(holes)
            offset[holes[k]] = arrivals[placed]["offset"]
            state[holes[k]] = arrivals[placed]["state"]
            placed += 1
        else:
            count -= 1
            offset[holes[k]] = offset[count]
            state[holes[k]] = state[count]
    for k in range(placed, len(arrivals)):
        # With too many, shuffle the rest in.
        slot = random.below(random.bits(key, k), count + 1)
        offset[count], state[count] = offset[slot], state[slot]
        offset[slot], state[slot] = arrivals[k]["offset"], arrivals[k]["state"]
        count += 1
    return count
