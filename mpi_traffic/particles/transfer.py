"""Which cells a rank owns, and handing them over when the traffic has moved."""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers
from mpi_traffic.parallel import balance
from mpi_traffic.parallel.ring import Piece, Ring
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.fleet import Fleet
from mpi_traffic.stepping import Tally

# The share of its load that a rank may gain between two looks at the balance.
HEADROOM = 0.04
# Each look that finds nothing to move doubles the time to the next, up to this factor.
MOST_PATIENCE = 32
# A cell's Tally, counted in vehicles. Whole numbers stay exact up to 2⁵³.
LEDGER = np.dtype([(name, np.float64) for name in Tally._fields])


class Transfer:
    """Owns this rank's fleet, the ledger of its cells, and its place in the ring.

    `counts` are those of the whole road, as [cell, class].
    """

    def __init__(self, team: Team, counts: Integers, halo_cells: int, cut_open: bool) -> None:
        self._team = team
        self.ring = Ring(team, balance.best_bounds(_loads(counts), team.size), cut_open)
        cells, numbers = self.ring.stop - self.ring.first, counts.shape[1] * len(Tally._fields)
        self.ledger = np.zeros((cells, numbers))
        self.fleet = Fleet(self.ring.first, counts[self.ring.first : self.ring.stop], halo_cells)
        self._patience = 1
        self.worst_imbalance = 1.0
        self.rebalances = 0

    def rebalance(self, by_class: Integers) -> float:
        """Move the bounds if it pays. Returns how far, in cells, traffic may go until next time."""
        counts = by_class.sum(axis=1)
        mean = max(counts.sum(), 1) / self._team.size
        imbalance = balance.busiest(counts, self.ring.bounds) / mean
        self.worst_imbalance = max(self.worst_imbalance, imbalance)
        bounds = balance.better_bounds(_loads(by_class), self.ring.bounds)
        if bounds is not None:
            self.hand_over(by_class, bounds)
        self._patience = 1 if bounds is not None else min(2 * self._patience, MOST_PATIENCE)
        fullest_at_a_bound = counts[self.ring.bounds - 1].max()
        cells = HEADROOM * mean / max(fullest_at_a_bound, counts.mean(), 1)
        return self._patience * max(1.0, cells)

    def hand_over(self, counts: Integers, bounds: Integers) -> None:
        sends, receives = self.ring.route(bounds[:-1], bounds[1:])
        outgoing = [(to, stretch.copy()) for to, stretch in self._stretches(sends)]
        self.ring = ring = Ring(self._team, bounds, self.ring.cut_open)
        old, self.ledger = self.ledger, np.empty((ring.stop - ring.first, self.ledger.shape[1]))
        self.fleet.change_cells(ring.first, counts[ring.first : ring.stop])
        self._team.exchange(
            outgoing + [(to, old[first:stop]) for to, first, stop in sends],
            self._stretches(receives) + [(r, self.ledger[a:b]) for r, a, b in receives],
        )
        self.rebalances += 1

    def _stretches(self, pieces: list[Piece]) -> list[tuple[int, NDArray]]:
        """The vehicles of those that change owner."""
        fleet = self.fleet
        return [
            (rank, column[fleet.span(first, stop)])
            for rank, first, stop in pieces
            if rank != self._team.rank
            for column in (fleet.offset, fleet.state)
        ]


def _loads(counts: Integers) -> Integers:
    """An empty cell is not quite free, which also shares out empty road."""
    return counts.sum(axis=1) + 1
