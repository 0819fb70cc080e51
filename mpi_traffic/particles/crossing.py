"""Vehicles that cross into the next cell: finding them, and settling them there.

Only these few are moved. Arrivals take the slots of leavers, which keeps a group in random order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import random
from mpi_traffic.compiled.intrinsics import WORD, lowest_bit, set_bits, top_bits
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.purpose import Purpose

TRAVELLER = np.dtype([("state", np.float64), ("offset", np.uint32)])
ONE = np.uint64(1)
# Slots are listed so many at a time, needed or not, as the processor cannot guess how many are.
BATCH = 8


class Crossing(NamedTuple):
    """Work space for the leavers of a cell."""

    holes: Words  # the slots they leave, ascending
    # The rest has a row for each class.
    first_holes: Words  # those of a rank's first cell, which waits for its neighbour's leavers
    # One cell's leavers are the next one's arrivals, so these two swap roles at every cell.
    last_leavers: NDArray
    other_leavers: NDArray

    @classmethod
    def empty(cls, classes: int, capacity: int) -> "Crossing":
        # Untouched pages cost no memory, so room for a whole cell is free until it is needed.
        holes = np.empty((1 + classes, capacity + BATCH), np.uint32)
        return cls(holes[0], holes[1:], *np.empty((2, classes, capacity), TRAVELLER))


@inline
def find_marked(words: Words, first: int, stop: int, slots: Words, found: int) -> int:
    """Add to the `found` slots those in first..stop-1 whose top bit is set, as a leaver's is."""
    for base in range(first, stop, WORD):
        marked = top_bits(words, base)
        if stop - base < WORD:
            marked &= (ONE << np.uint64(stop - base)) - ONE
        listed, found = found, found + set_bits(marked)
        while listed < found:
            for k in range(BATCH):
                slots[np.uint64(listed + k)] = base + lowest_bit(marked)
                marked &= marked - ONE
            listed += BATCH
    return found


@inline
def pack_leavers(offset: Words, state: Reals, holes: Words, leaving: int, leavers: NDArray) -> None:
    for k in range(leaving):
        hole, leaver = holes[k], leavers[k]
        leaver["offset"], leaver["state"] = offset[hole] - CELL, state[hole]


@jit
def settle(
    group_key: np.uint64,
    offset: Words,
    state: Reals,
    count: int,
    holes: Words,
    leaving: int,
    arrivals: NDArray,
    arriving: int,
) -> int:
    """Close the holes of a group and take in its arrivals. Returns its new count.

    `arrivals` must have room for `leaving` too.
    """
    key = random.bits(group_key, Purpose.SHUFFLE.value)
    new_count = count - leaving + arriving
    open_holes, unseated = leaving, arriving
    for slot in range(count - 1, new_count - 1, -1):
        # A group that shrinks gives up its last slots. Those in them join the arrivals, shuffled.
        if offset[slot] >= CELL:
            open_holes -= 1
        else:
            at = random.below(random.bits(key, slot), unseated + 1)
            arrivals[unseated] = arrivals[at]
            arrivals[at]["offset"], arrivals[at]["state"] = offset[slot], state[slot]
            unseated += 1
    for k in range(open_holes):
        hole, arrival = holes[k], arrivals[k]
        offset[hole], state[hole] = arrival["offset"], arrival["state"]
    for slot in range(count, new_count):
        # A group that grows shuffles in those who found no hole.
        arrival = arrivals[open_holes + slot - count]
        at = random.below(random.bits(key, slot), slot + 1)
        offset[slot], state[slot] = offset[at], state[at]
        offset[at], state[at] = arrival["offset"], arrival["state"]
    return new_count
