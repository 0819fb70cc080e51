"""The vehicles of one rank, packed cell after cell in 12 bytes each.

    offset, state:  [ spare room | own cells | halo cells | spare room ]

A sweep writes every cell a little to the left of where it read it. Partners are therefore read
in their old state without a second copy, the memory just read is the memory next written, and
no cell needs room of its own to grow. When the room on the left runs out, all is moved back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals, Words
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.intrinsics import WORD, shift

# A position is a cell and an offset in it, counted in 1/CELL of its width. The top bit of
# an offset is free to say that the vehicle has moved into the next cell.
CELL = 2**31
# Vector loops may read this far past the last vehicle, so even unused slots hold valid states.
OVERREAD = WORD
LEAST_SPARE = 2**14


class Vehicles(NamedTuple):
    """A fleet's arrays as compiled code takes them."""

    offset: Words
    state: Reals
    edges: Integers


def _shift_vehicles(offset: Words, state: Reals, to: int, start: int, count: int) -> None:
    shift(offset, to, start, count)
    shift(state, to, start, count)


class Fleet:
    """Cell `first_cell + k` occupies `edges[k]:edges[k + 1]`; halo cells follow the own ones."""

    def __init__(self, first_cell: int, counts: Integers, halo_cells: int) -> None:
        self.halo_cells = halo_cells
        self._shift = Compiled(_shift_vehicles, same_types=True)
        self._index(first_cell, counts, start=0)
        size = self._comfortable_size(0)
        self.offset, self.state = np.zeros(size, np.uint32), np.zeros(size)
        self.vehicles = Vehicles(self.offset, self.state, self.edges)

    def _index(self, first_cell: int, counts: Integers, start: int) -> None:
        self.first_cell = first_cell
        self.cells, self.counts = len(counts), counts.copy()
        self.largest = int(counts.max(initial=0))
        self.edges = np.full(self.cells + self.halo_cells + 1, start + counts.sum())
        self.edges[: self.cells] = start + np.cumsum(counts) - counts

    @property
    def count(self) -> int:
        return int(self.edges[self.cells] - self.edges[0])

    def span(self, first: int, stop: int) -> slice:
        """Where the local cells first..stop-1 lie in `offset` and `state`."""
        return slice(self.edges.item(first), self.edges.item(stop))

    def make_room(self, before: int, after: int) -> None:
        """Make sure of free slots on both sides of the own cells. May discard the halo."""
        start, stop = self.edges.item(0), self.edges.item(self.cells)
        if start >= before and stop + after + OVERREAD <= len(self.state):
            return
        count = stop - start
        comfortable = self._comfortable_size(before + after)
        least = count + before + after + OVERREAD
        spare = len(self.state) - least
        fits = (comfortable - least) // 2 <= spare <= 2 * comfortable
        spare = spare if fits else comfortable - least
        to = before + spare - spare // 8  # The halo's size varies, so it gets a little too.
        if fits:
            self._shift(self.offset, self.state, to, start, count)
        else:
            self.state = _rehoused(self.state, comfortable, to, start, count)
            self.offset = _rehoused(self.offset, comfortable, to, start, count)
            self.vehicles = Vehicles(self.offset, self.state, self.edges)
        self.edges += to - start

    def _comfortable_size(self, room: int) -> int:
        """Enough for several sweeps between moves, yet never much above twice the vehicles."""
        spare = max(self.count // 4, min(8 * self.largest, self.count), LEAST_SPARE)
        return self.count + room + spare + OVERREAD

    def change_cells(self, first_cell: int, counts: Integers) -> None:
        """Take on another range of cells. Those kept hold their vehicles; the others are blank."""
        keep_first = max(first_cell, self.first_cell)
        keep_stop = min(first_cell + len(counts), self.first_cell + self.cells)
        if keep_first >= keep_stop:
            keep_first = keep_stop = first_cell
            start = 0
        else:
            start = int(self.edges[keep_first - self.first_cell])
        kept = counts[keep_first - first_cell : keep_stop - first_cell]
        gained_before = int(counts[: keep_first - first_cell].sum())
        self._index(keep_first, kept, start)
        self.make_room(gained_before, int(counts[keep_stop - first_cell :].sum()))
        self._index(first_cell, counts, int(self.edges[0]) - gained_before)
        self.vehicles = Vehicles(self.offset, self.state, self.edges)


def _rehoused(array: NDArray, size: int, to: int, start: int, count: int) -> NDArray:
    larger = np.zeros(size, array.dtype)
    larger[to : to + count] = array[start : start + count]
    return larger
