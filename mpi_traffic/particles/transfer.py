"""Vehicles between ranks: the halo ahead, the leavers, and cells that change owner."""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers
from mpi_traffic.parallel import balance
from mpi_traffic.parallel.ring import Piece, Ring
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.crossing import TRAVELLER
from mpi_traffic.particles.ends import Exit
from mpi_traffic.particles.fleet import Fleet
from mpi_traffic.stepping import Tally

# The share of its load that a rank may gain between two looks at the balance.
HEADROOM = 0.04
# A cell's Tally, counted in vehicles. Whole numbers stay exact up to 2⁵³.
LEDGER = np.dtype([(name, np.float64) for name in Tally._fields])


class Transfer:
    """Owns this rank's fleet, the ledger of its cells, and its place in the ring."""

    def __init__(
        self, team: Team, counts: Integers, halo_cells: int, with_states: bool, beyond: Exit | None
    ) -> None:
        self._team, self._with_states, self._beyond = team, with_states, beyond
        self._inbox = np.empty(0, np.uint8)
        self.ring = Ring(team, balance.best_bounds(_loads(counts), team.size), bool(beyond))
        self.ledger = np.zeros((self.ring.stop - self.ring.first, len(Tally._fields)))
        self.fleet = Fleet(self.ring.first, counts[self.ring.first : self.ring.stop], halo_cells)
        self._halo = self.ring.ahead(halo_cells)
        self.worst_imbalance = 1.0
        self.rebalances = 0

    def fetch_halo(self, room_before: int) -> None:
        """Put the cells ahead after the own ones. States come only if the rule reads them."""
        fleet, (sends, receives) = self.fleet, self._halo
        counts = np.empty(fleet.halo_cells, np.int64)
        edges = fleet.edges
        self._team.exchange(
            [(to, edges[first + 1 : stop + 1] - edges[first:stop]) for to, first, stop in sends],
            [(source, counts[first:stop]) for source, first, stop in receives],
        )
        outside = self.ring.outside_ahead(fleet.halo_cells)
        if self._beyond and outside:
            counts[-outside:] = self._beyond.counts(outside)
        ends = counts.cumsum()
        fleet.make_room(room_before, ends.item(-1))
        edges[fleet.cells + 1 :] = edges[fleet.cells] + ends
        arrays = (fleet.offset, fleet.state) if self._with_states else (fleet.offset,)
        self._team.exchange(
            self._stretches(sends, 0, arrays), self._stretches(receives, fleet.cells, arrays)
        )
        if self._beyond and outside:
            self._beyond.fill(fleet, outside)

    def _stretches(
        self, pieces: list[Piece], origin: int, arrays: tuple[NDArray, ...]
    ) -> list[tuple[int, NDArray]]:
        return [
            (rank, array[self.fleet.span(origin + first, origin + stop)])
            for rank, first, stop in pieces
            for array in arrays
        ]

    def migrate(self, leavers: NDArray) -> NDArray:
        """Hand the last cell's leavers to the next rank, and take those of the one before."""
        data = leavers[: 0 if self.ring.outside_ahead(1) else None].view(np.uint8)
        received = self._team.relay(data, self.ring.next, self.ring.previous, self._room_for)
        return received.view(TRAVELLER)

    def _room_for(self, size: int) -> NDArray:
        if size > len(self._inbox):
            self._inbox = np.empty(2 * size, np.uint8)
        return self._inbox[:size]

    def rebalance(self) -> float:
        """Move the bounds if it pays. Returns how far, in cells, traffic may go until next time."""
        counts = self.ring.whole(self.fleet.counts)
        mean = max(counts.sum(), 1) / self._team.size
        imbalance = balance.busiest(counts, self.ring.bounds) / mean
        self.worst_imbalance = max(self.worst_imbalance, imbalance)
        bounds = balance.better_bounds(_loads(counts), self.ring.bounds)
        if bounds is not None:
            self._hand_over(counts, bounds)
        fullest_at_a_bound = counts[self.ring.bounds - 1].max()
        return max(1.0, HEADROOM * mean / max(fullest_at_a_bound, counts.mean(), 1))

    def _hand_over(self, counts: Integers, bounds: Integers) -> None:
        fleet, me = self.fleet, self._team.rank
        sends, receives = (
            [piece for piece in pieces if piece.rank != me]
            for pieces in self.ring.route(bounds[:-1], bounds[1:])
        )
        outgoing = [
            (to, stretch.copy())
            for to, stretch in self._stretches(sends, 0, (fleet.offset, fleet.state))
        ]
        ledger = self.ring.whole(self.ledger)
        self.ring = Ring(self._team, bounds, self.ring.cut_open)
        self.ledger = ledger[self.ring.first : self.ring.stop].copy()
        fleet.change_cells(self.ring.first, counts[self.ring.first : self.ring.stop])
        self._team.exchange(outgoing, self._stretches(receives, 0, (fleet.offset, fleet.state)))
        self._halo = self.ring.ahead(fleet.halo_cells)
        self.rebalances += 1


def _loads(counts: Integers) -> Integers:
    """An empty cell is not quite free, which also shares out empty road."""
    return counts + 1
