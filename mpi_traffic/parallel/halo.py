"""One row of numbers per cell, with copies of the neighbouring cells on both sides."""

import math
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.parallel.native import bytes_of
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.parallel.wire import Wire, complete, receive, send


class Messages(NamedTuple):
    """A halo as compiled code takes it."""

    wire: Wire
    numbers: Reals  # all rows, end to end
    pieces: Integers  # rows of (rank, first number, stop): the sends, then the receives
    sends: int


class Halo:
    """`rows[layer]` is `behind` cells, this rank's `own`, then `ahead`. All else are views of it.

    `fetch` fills in the neighbours. Those outside an open ring, `before_start` and `past_end`,
    are the caller's to fill.
    """

    def __init__(self, ring: Ring, own: Reals, behind: int, ahead: int) -> None:
        layers, cells, *row = own.shape
        length, width = behind + cells + ahead, math.prod(row)
        self.rows = rows = np.zeros((layers, length, *row))
        self.own = rows[:, behind : behind + cells]
        self.own[:] = own
        self.before_start = rows[:, : ring.outside_behind(behind)]
        self.past_end = rows[:, length - ring.outside_ahead(ahead) :]
        back, forth = ring.behind(behind), ring.ahead(ahead)
        sends = back.sends + forth.sends
        pieces = [
            (rank, *((layer * length + start + cell) * width for cell in ends))
            for start, part in (
                (behind, sends),
                (0, back.receives),
                (behind + cells, forth.receives),
            )
            for rank, *ends in part
            for layer in range(layers)
        ]
        table, wire = np.array(pieces, np.int64).reshape(-1, 3), ring.team.wire(len(pieces))
        self.messages = Messages(wire, rows.reshape(-1), table, layers * len(sends))

    def fetch(self) -> None:
        _compiled_fetch(self.messages)


@inline
def fetch(messages: Messages) -> None:
    """`Halo.fetch`, for compiled code."""
    if len(messages.pieces):
        _exchange(messages)


@jit
def _exchange(messages: Messages) -> None:
    wire, numbers, pieces, sends = messages
    for k in range(len(pieces)):
        span = bytes_of(numbers, pieces[k, 1], pieces[k, 2])
        if k < sends:
            send(wire, pieces[k, 0], span)
        else:
            receive(wire, pieces[k, 0], span)
    complete(wire)


_compiled_fetch = Compiled(fetch, same_types=True)
