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
    """`rows` is `behind` cells, this rank's `own`, then `ahead` cells. All else are views of it.

    `fetch` fills in the neighbours. Those outside an open ring, `before_start` and `past_end`,
    are the caller's to fill.
    """

    def __init__(self, ring: Ring, own: Reals, behind: int, ahead: int) -> None:
        self.rows = rows = np.zeros((behind + len(own) + ahead, *own.shape[1:]))
        before, self.own, after = (
            rows[:behind],
            rows[behind:][: len(own)],
            rows[behind + len(own) :],
        )
        self.own[:] = own
        self.before_start = before[: ring.outside_behind(behind)]
        self.past_end = after[ahead - ring.outside_ahead(ahead) :]
        back, forth = ring.behind(behind), ring.ahead(ahead)
        sends = back.sends + forth.sends
        width = math.prod(own.shape[1:])
        pieces = [
            (rank, (start + first) * width, (start + stop) * width)
            for start, part in (
                (behind, sends),
                (0, back.receives),
                (len(rows) - ahead, forth.receives),
            )
            for rank, first, stop in part
        ]
        table = np.array(pieces, np.int64).reshape(-1, 3)
        self.messages = Messages(ring.team.wire(len(pieces)), rows.reshape(-1), table, len(sends))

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
