"""One row of numbers per cell, with copies of the neighbouring cells on both sides."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.parallel.ring import Ring


class Halo:
    """`rows` is `behind` cells, this rank's `own`, then `ahead` cells. All else are views of it.

    `fetch` fills in the neighbours. Those outside an open ring, `before_start` and `past_end`,
    are the caller's to fill.
    """

    def __init__(self, ring: Ring, own: Reals, behind: int, ahead: int) -> None:
        self._team = ring.team
        self.rows = rows = np.pad(own, [(behind, ahead)] + [(0, 0)] * (own.ndim - 1))
        before, self.own, after = np.split(rows, [behind, behind + len(own)])
        self.before_start = before[: ring.outside_behind(behind)]
        self.past_end = after[ahead - ring.outside_ahead(ahead) :]
        self._sends, self._receives = [], []
        for route, halo in ((ring.behind(behind), before), (ring.ahead(ahead), after)):
            self._sends += [(to, self.own[first:stop]) for to, first, stop in route.sends]
            self._receives += [(source, halo[first:stop]) for source, first, stop in route.receives]

    def fetch(self) -> None:
        self._team.exchange(self._sends, self._receives)
