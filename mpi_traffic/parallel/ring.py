"""A row of cells cut into one stretch per rank, and who needs what from whom."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers
from mpi_traffic.parallel.team import Team


class Piece(NamedTuple):
    """Cells first..stop-1, going to or coming from `rank`."""

    rank: int
    first: int
    stop: int


class Route(NamedTuple):
    """Sent cells count from this rank's first own cell, received ones from its first wanted."""

    sends: list[Piece]
    receives: list[Piece]


def even_bounds(cells: int, ranks: int) -> Integers:
    return np.arange(ranks + 1) * cells // ranks


class Ring:
    """Rank r owns cells bounds[r]..bounds[r+1]-1, which may be none.

    If the ring is cut open, no route leads round it: the cells of a halo that lie outside are
    left for the caller to fill.
    """

    def __init__(self, team: Team, bounds: Integers, cut_open: bool = False) -> None:
        self.team = team
        self.cut_open = cut_open
        self.bounds = bounds
        self.cells = int(bounds[-1])
        self.first, self.stop = int(bounds[team.rank]), int(bounds[team.rank + 1])
        self.next = self._owner(self.stop)
        self.previous = self._owner(self.first - 1)

    def _owner(self, cell: int) -> int:
        return int(np.searchsorted(self.bounds, cell % self.cells, side="right")) - 1

    def ahead(self, width: int) -> Route:
        """The route that gives each rank with cells the `width` cells after its own."""
        stops = self.bounds[1:]
        return self.route(stops, stops + width * (np.diff(self.bounds) > 0))

    def behind(self, width: int) -> Route:
        """The route that gives each rank with cells the `width` cells before its own."""
        firsts = self.bounds[:-1]
        return self.route(firsts - width * (np.diff(self.bounds) > 0), firsts)

    def outside_ahead(self, width: int) -> int:
        """How many of the `width` cells after this rank's own lie past the open end."""
        return max(0, self.stop + width - self.cells) * (self.cut_open and self.stop > self.first)

    def outside_behind(self, width: int) -> int:
        """How many of the `width` cells before this rank's own lie before the open start."""
        return max(0, width - self.first) * (self.cut_open and self.stop > self.first)

    def route(self, firsts: Integers, stops: Integers) -> Route:
        """The route that gives rank r the cells firsts[r]..stops[r]-1, taken round the ring."""
        me = self.team.rank
        route = Route([], [])
        laps = range(firsts.min() // self.cells, (stops.max() - 1) // self.cells + 1)
        for lap in [0] if self.cut_open else laps:
            bounds = self.bounds + lap * self.cells
            route.sends.extend(_overlaps(firsts, stops, bounds[me], bounds[me + 1]))
            route.receives.extend(_overlaps(bounds[:-1], bounds[1:], firsts[me], stops[me]))
        return route

    def whole(self, own: NDArray) -> NDArray:
        """One value per cell of the ring, on every rank, from each rank's values for its own."""
        if self.team.size == 1:
            return own.copy()
        everything = np.zeros((self.cells, *own.shape[1:]), own.dtype)
        everything[self.first : self.stop] = own
        return self.team.sum(everything)


def _overlaps(firsts: NDArray, stops: NDArray, first: int, stop: int) -> list[Piece]:
    """Where each rank's range meets first..stop-1, counted from `first`."""
    lows, highs = np.maximum(firsts, first) - first, np.minimum(stops, stop) - first
    return [Piece(int(r), int(lows[r]), int(highs[r])) for r in np.flatnonzero(lows < highs)]
