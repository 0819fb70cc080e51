"""The vehicles of one rank, packed cell after cell in 12 bytes each.

    offset, state:  [ spare room | own cells | halo cells | spare room ]

A sweep writes every cell a little to the left of where it read it. Partners are therefore read
in their old state without a second copy, the memory just read is the memory next written, and
no cell needs room of its own to grow. When the room on the left runs out, all is moved back.

Within a cell, class follows class. The vehicles of one class in one cell are a group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals, Words
from mpi_traffic.compiled.intrinsics import WORD, shift
from mpi_traffic.compiled.jit import jit

# A position is a cell and an offset in it, counted in 1/CELL of its width. The top bit of
# an offset is free to say that the vehicle has moved into the next cell.
CELL = 2**31
# Vector loops may read this far past the last vehicle, so even unused slots hold valid states.
OVERREAD = WORD
# With less, moving the vehicles back would be a tenth of the step of a rank that has few.
LEAST_SPARE = 2**15


class Vehicles(NamedTuple):
    """A fleet's arrays as compiled code takes them."""

    offset: Words
    state: Reals
    edges: Integers  # of the groups


def _place(size: int, count: int, largest: int, before: int, after: int) -> tuple[int, int]:
    """How many slots the arrays should have, which now have `size`, and where the vehicles start.

    There is room for several sweeps between moves, yet never much above twice the vehicles.
    """
    least = count + before + after + OVERREAD
    ample = 8 * largest if 8 * largest < count else count  # `min` and `max` are slow to compile.
    ample = ample if ample > count // 4 else count // 4
    ample = ample if ample > LEAST_SPARE else LEAST_SPARE
    spare = size - least if ample // 2 <= size - least <= 2 * (least + ample) else ample
    return least + spare, before + spare - spare // 8  # The halo's size varies, so it gets some.


_compiled_place = jit(_place)


@jit
def make_room(
    vehicles: Vehicles, groups: int, largest: int, before: int, after: int, filled: int
) -> bool:
    """`Fleet.make_room`, unless that takes new arrays."""
    offset, state, edges = vehicles
    start, count = edges[0], edges[groups] - edges[0]
    if start >= before and start + count + after + OVERREAD <= len(state):
        return True
    size, to = _compiled_place(len(state), count, largest, before, after)
    if size == len(state):
        shift(offset, to, start, count + filled)
        shift(state, to, start, count + filled)
        for group in range(len(edges)):
            edges[group] += to - start
    return size == len(state)


class Fleet:
    """Cell `first_cell + k` occupies `starts[k]:starts[k + 1]`; halo cells follow the own ones.

    Counts are given as [cell, class].
    """

    def __init__(self, first_cell: int, counts: Integers, halo_cells: int) -> None:
        self.halo_cells = halo_cells
        self._index(first_cell, counts, start=0)
        size, _ = _place(0, self.count, self.largest, 0, 0)
        self.offset, self.state = np.zeros(size, np.uint32), np.zeros(size)
        self.vehicles = Vehicles(self.offset, self.state, self.edges)

    def _index(self, first_cell: int, counts: Integers, start: int) -> None:
        self.first_cell = first_cell
        self.cells, self.classes = counts.shape
        self.all_counts = np.zeros((self.cells + self.halo_cells, self.classes), np.int64)
        self.by_class = self.all_counts[: self.cells]
        self.by_class[:] = counts
        self.edges = start + np.concatenate([[0], np.cumsum(self.all_counts)])
        self.starts = self.edges[:: self.classes]

    @property
    def counts(self) -> Integers:
        return self.by_class.sum(axis=1)

    @property
    def count(self) -> int:
        return int(self.starts[self.cells] - self.starts[0])

    @property
    def largest(self) -> int:
        return int(self.counts.max(initial=0))

    def loads(self, sizes: Reals, cells: int | None = None) -> Reals:
        """Of the own cells, or of so many from the first on. A vehicle counts by its size."""
        counts = self.all_counts[: self.cells if cells is None else cells]
        return (counts * sizes).sum(axis=1)  # A product of matrices would round by their size.

    def span(self, first: int, stop: int) -> slice:
        """Where the local cells first..stop-1 lie in `offset` and `state`."""
        return slice(self.starts.item(first), self.starts.item(stop))

    def make_room(self, before: int, after: int, filled: int = 0) -> None:
        """Make sure of slots on both sides of the own cells. `filled` of those after are kept."""
        start, count = self.edges.item(0), self.count
        if start >= before and start + count + after + OVERREAD <= len(self.state):
            return
        size, to = _place(len(self.state), count, self.largest, before, after)
        self.state = _moved(self.state, size, to, start, count + filled)
        self.offset = _moved(self.offset, size, to, start, count + filled)
        self.vehicles = Vehicles(self.offset, self.state, self.edges)
        self.edges += to - start

    def change_cells(self, first_cell: int, counts: Integers) -> None:
        """Take on another range of cells. Those kept hold their vehicles; the others are blank."""
        keep_first = max(first_cell, self.first_cell)
        keep_stop = min(first_cell + len(counts), self.first_cell + self.cells)
        if keep_first >= keep_stop:
            keep_first = keep_stop = first_cell
            start = 0
        else:
            start = int(self.starts[keep_first - self.first_cell])
        kept = counts[keep_first - first_cell : keep_stop - first_cell]
        gained_before = int(counts[: keep_first - first_cell].sum())
        self._index(keep_first, kept, start)
        self.make_room(gained_before, int(counts[keep_stop - first_cell :].sum()))
        self._index(first_cell, counts, int(self.edges[0]) - gained_before)
        self.vehicles = Vehicles(self.offset, self.state, self.edges)


def _moved(array: NDArray, size: int, to: int, start: int, count: int) -> NDArray:
    home = array if size == len(array) else np.zeros(size, array.dtype)
    home[to : to + count] = array[start : start + count]  # NumPy needs no copy for an overlap.
    return home
