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
# Each look that finds nothing to move doubles the time to the next, up to this factor.
MOST_PATIENCE = 32
# A cell's Tally, counted in vehicles. Whole numbers stay exact up to 2⁵³.
LEDGER = np.dtype([(name, np.float64) for name in Tally._fields])


class Transfer:
    """Owns this rank's fleet, the ledger of its cells, and its place in the ring."""

    def __init__(
        self, team: Team, counts: Integers, halo_cells: int, with_states: bool, beyond: Exit | None
    ) -> None:
        self._team, self._with_states, self._beyond = team, with_states, beyond
        self.inbox = np.empty(0, TRAVELLER)  # the first cell's arrivals
        self._inbox_bytes, self._spare = self.inbox.view(np.uint8), 0
        self.ring = Ring(team, balance.best_bounds(_loads(counts), team.size), bool(beyond))
        self.ledger = np.zeros((self.ring.stop - self.ring.first, len(Tally._fields)))
        self.fleet = Fleet(self.ring.first, counts[self.ring.first : self.ring.stop], halo_cells)
        self._plan_messages()
        self._patience = 1
        self.worst_imbalance = 1.0
        self.rebalances = 0

    def _plan_messages(self) -> None:
        fleet, ring = self.fleet, self.ring
        sends, receives = ring.ahead(fleet.halo_cells)
        self._halo = sends, [Piece(r, fleet.cells + a, fleet.cells + b) for r, a, b in receives]
        # Where the halo starts, then its counts: adding them up gives its edges.
        self._halo_steps = np.zeros(1 + fleet.halo_cells, np.int64)
        self._halo_edges = fleet.edges[fleet.cells :]
        self._counts = (
            [(to, fleet.counts[first:stop]) for to, first, stop in sends],
            [(source, self._halo_steps[1:][first:stop]) for source, first, stop in receives],
        )
        self._outside = ring.outside_ahead(fleet.halo_cells)
        self._at_the_exit = ring.outside_ahead(1)

    def fetch_halo(self, room_before: int) -> None:
        """Put the cells ahead after the own ones. States come only if the rule reads them."""
        fleet, steps, edges = self.fleet, self._halo_steps, self._halo_edges
        self._team.exchange(*self._counts)
        if self._beyond and self._outside:
            steps[-self._outside :] = self._beyond.counts(self._outside)
        steps[0] = start = edges.item(0)
        np.add.accumulate(steps, out=edges)
        fleet.make_room(room_before, edges.item(-1) - start)
        sends, receives = self._halo
        self._team.exchange(
            self._stretches(sends, self._with_states), self._stretches(receives, self._with_states)
        )
        if self._beyond and self._outside:
            self._beyond.fill(fleet, self._outside)

    def _stretches(self, pieces: list[Piece], with_states: bool) -> list[tuple[int, NDArray]]:
        offset, state, edges = self.fleet.vehicles
        stretches: list[tuple[int, NDArray]] = []
        for rank, first, stop in pieces:
            span = slice(edges.item(first), edges.item(stop))
            stretches.append((rank, offset[span]))
            if with_states:
                stretches.append((rank, state[span]))
        return stretches

    def migrate(self, leavers: NDArray, leaving: int, spare: int) -> int:
        """Hand the last cell's leavers on, as bytes, and put those of the rank before into `inbox`.

        Returns how many have come. The inbox has room for `spare` more.
        """
        self._spare, ring = spare, self.ring
        data = leavers[: 0 if self._at_the_exit else leaving * TRAVELLER.itemsize]
        received = self._team.relay(data, ring.next, ring.previous, self._room_for)
        return len(received) // TRAVELLER.itemsize

    def admit(self, arrivals: NDArray, spare: int) -> int:
        """The same for those who come from outside."""
        self._spare = spare
        self._room_for(arrivals.nbytes)[:] = arrivals.view(np.uint8)
        return len(arrivals)

    def _room_for(self, size: int) -> NDArray:
        if (needed := size // TRAVELLER.itemsize + self._spare) >= len(self.inbox):
            self.inbox = np.empty(2 * needed + 1, TRAVELLER)
            self._inbox_bytes = self.inbox.view(np.uint8)
        return self._inbox_bytes[:size]

    def rebalance(self) -> float:
        """Move the bounds if it pays. Returns how far, in cells, traffic may go until next time."""
        counts = self.ring.whole(self.fleet.counts)
        mean = max(counts.sum(), 1) / self._team.size
        imbalance = balance.busiest(counts, self.ring.bounds) / mean
        self.worst_imbalance = max(self.worst_imbalance, imbalance)
        bounds = balance.better_bounds(_loads(counts), self.ring.bounds)
        if bounds is not None:
            self._hand_over(counts, bounds)
        self._patience = 1 if bounds is not None else min(2 * self._patience, MOST_PATIENCE)
        fullest_at_a_bound = counts[self.ring.bounds - 1].max()
        cells = HEADROOM * mean / max(fullest_at_a_bound, counts.mean(), 1)
        return self._patience * max(1.0, cells)

    def _hand_over(self, counts: Integers, bounds: Integers) -> None:
        fleet, me = self.fleet, self._team.rank
        sends, receives = (
            [piece for piece in pieces if piece.rank != me]
            for pieces in self.ring.route(bounds[:-1], bounds[1:])
        )
        outgoing = [(to, stretch.copy()) for to, stretch in self._stretches(sends, True)]
        ledger = self.ring.whole(self.ledger)
        self.ring = Ring(self._team, bounds, self.ring.cut_open)
        self.ledger = ledger[self.ring.first : self.ring.stop].copy()
        fleet.change_cells(self.ring.first, counts[self.ring.first : self.ring.stop])
        self._team.exchange(outgoing, self._stretches(receives, True))
        self._plan_messages()
        self.rebalances += 1


def _loads(counts: Integers) -> Integers:
    """An empty cell is not quite free, which also shares out empty road."""
    return counts + 1
