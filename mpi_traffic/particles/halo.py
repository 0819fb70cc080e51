"""Copies of the cells ahead of a rank's own, which its followers draw partners from.

Each piece of a halo begins as one parcel: the counts of its groups, then its vehicles. A long
piece would need too large a copy, so its vehicles follow once there is room for them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers
from mpi_traffic.compiled.jit import jit
from mpi_traffic.parallel.native import bytes_of, copy_bytes
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.parallel.wire import Span, Wire, complete, receive, send
from mpi_traffic.particles.fleet import Fleet, Vehicles

MOST_IN_A_PARCEL = 2**14
# Groups first..stop-1 of a fleet, halo included, and the address and size of their parcel.
PIECE = np.dtype([(name, np.int64) for name in ("rank", "first", "stop", "parcel", "room")])


class Halo(NamedTuple):
    pieces: NDArray  # of dtype PIECE: those that this rank sends, then those that it receives
    sends: int
    with_states: bool
    counts: Integers  # of the own groups, then those of the halo
    parcels: NDArray

    @classmethod
    def of(cls, ring: Ring, fleet: Fleet, with_states: bool) -> "Halo":
        sends, receives = ring.ahead(fleet.halo_cells)
        cells = [*sends, *((r, fleet.cells + a, fleet.cells + b) for r, a, b in receives)]
        vehicles = MOST_IN_A_PARCEL * (fleet.offset.itemsize + fleet.state.itemsize)
        room = fleet.all_counts[fleet.cells :].nbytes + vehicles
        parcels = np.empty(len(cells) * room, np.uint8)  # Untouched pages cost no memory.
        pieces = [
            (
                rank,
                first * fleet.classes,
                stop * fleet.classes,
                parcels.ctypes.data + k * room,
                room,
            )
            for k, (rank, first, stop) in enumerate(cells)
        ]
        counts = fleet.all_counts.reshape(-1)
        return cls(np.array(pieces, PIECE), len(sends), with_states, counts, parcels)


@jit
def swap_parcels(wire: Wire, halo: Halo, vehicles: Vehicles, groups: int) -> None:
    """Set the edges of the halo. The counts of cells past an open end must be in place."""
    for k in range(len(halo.pieces)):
        piece = halo.pieces[k]
        if k >= halo.sends:
            receive(wire, piece.rank, (piece.parcel, piece.room))
            continue
        counts, packed = bytes_of(halo.counts, piece.first, piece.stop)
        copy_bytes(piece.parcel, counts, packed)
        columns, in_parcel = _columns(vehicles, piece, halo.with_states)
        for column in range(len(columns) if in_parcel else 0):
            address, size = columns[column]
            copy_bytes(piece.parcel + packed, address, size)
            packed += size
        send(wire, piece.rank, (piece.parcel, packed))
    complete(wire)
    for k in range(halo.sends, len(halo.pieces)):
        piece = halo.pieces[k]
        counts, size = bytes_of(halo.counts, piece.first, piece.stop)
        copy_bytes(counts, piece.parcel, size)
    for group in range(groups, len(halo.counts)):
        vehicles.edges[group + 1] = vehicles.edges[group] + halo.counts[group]


@jit
def fill_halo(wire: Wire, halo: Halo, vehicles: Vehicles) -> None:
    """After `swap_parcels`, once the fleet has room."""
    for k in range(len(halo.pieces)):
        piece = halo.pieces[k]
        columns, in_parcel = _columns(vehicles, piece, halo.with_states)
        packed = piece.parcel + bytes_of(halo.counts, piece.first, piece.stop)[1]
        for column in range(len(columns)):
            address, size = span = columns[column]
            if in_parcel:
                copy_bytes(address, packed, 0 if k < halo.sends else size)
                packed += size
            elif size and k < halo.sends:
                send(wire, piece.rank, span)
            elif size:
                receive(wire, piece.rank, span)
    complete(wire)


@jit
def _columns(vehicles: Vehicles, piece: Any, with_states: bool) -> tuple[tuple[Span, ...], bool]:
    """What travels of a piece's vehicles, and whether it does so in the parcel."""
    first, stop = vehicles.edges[piece.first], vehicles.edges[piece.stop]
    offsets = bytes_of(vehicles.offset, first, stop)
    states = bytes_of(vehicles.state, first, stop if with_states else first)
    return (offsets, states), stop - first <= MOST_IN_A_PARCEL
