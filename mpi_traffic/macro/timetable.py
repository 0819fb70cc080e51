"""The traffic beyond the ends of an open road, worked out for many steps at once.

Compiled code only interpolates it, between times that are a cell's crossing apart at most, or
between which it is straight. So no formula of an end is ever compiled.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled.calls import Call, now
from mpi_traffic.inlets import admit, book
from mpi_traffic.macro.equation import Equation
from mpi_traffic.macro.mixture import Mixture
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.road import Road

SPANS = 4096
UNLIMITED = 1e200
# A row begins with the two flows. Then come the fields before the start, the same while vehicles
# wait there, and the fields past the end.
DEMAND, MOST_OUT, FIELDS = 0, 1, 2


class Spans(NamedTuple):
    edges: Reals
    rows: Reals  # [span, its beginning or end, number]
    current: Integers  # the span that was last read, and the last of all
    found: Reals  # the row at that time


class Timetable:
    """It is good for the steps that begin before `horizon`."""

    def __init__(self, road: Road, mixture: Mixture, dx: float, width: int) -> None:
        self._mixture, is_pressed = mixture, mixture.is_pressed
        self._ends = [_ends_of(each, is_pressed) for each in road.each_class]
        ends = [end for pair in self._ends for end in pair]
        # Other equations have fields that are not straight in the traffic.
        is_tabled = all(end.is_tabled and (is_pressed or end.is_steady) for end in ends)
        self._spacing = 0.0 if is_tabled or all(end.is_steady for end in ends) else dx
        given = np.concatenate([[0], *(end.bends for end in ends)])
        # A formula may jump past the road's horizon, but a table is known to its next place.
        later = given[given >= road.horizon]
        last = later.min() if is_tabled and len(later) else road.horizon
        given = given if is_tabled else np.append(given, road.switches)
        self._given = np.append(np.unique(given[(given >= 0) & (given < last)]), last)
        self._edges, self._current = np.empty(SPANS + 1), np.zeros(2, np.int64)
        self._found = np.empty((len(self._ends), FIELDS + 3 * width))
        self._rows = np.empty((len(self._ends), SPANS, 2, FIELDS + 3 * width))
        self.horizon = -math.inf

    def prepare(self, time: float) -> None:
        if time < self.horizon:
            return
        edges = self._given[self._given.searchsorted(time, "right") - 1 :][: SPANS + 1]
        if self._spacing:
            even = (math.floor(time / self._spacing) + np.arange(-1, SPANS + 1)) * self._spacing
            edges = np.union1d(edges, even)
            edges = edges[edges.searchsorted(time, "right") - 1 :][: SPANS + 1]
        self.horizon = edges[len(edges) * 3 // 4] if len(edges) > SPANS else math.inf
        self._edges[: len(edges)], self._current[:] = edges, (0, len(edges) - 2)
        times = edges[:-1, None] + np.diff(edges)[:, None] * [1e-6, 1 - 1e-6]
        for rows, ends, equation in zip(
            self._rows, self._ends, self._mixture.equations, strict=True
        ):
            rows[: len(times)] = _rows(*ends, equation, times.ravel()).reshape(len(times), 2, -1)

    def surround(self, halo: Halo, entrance: NDArray) -> list[Call]:
        """Fills the cells of a halo that lie outside the road."""
        return [
            Call(
                _surround,
                Spans(self._edges, self._rows[k], self._current, self._found[k]),
                entrance[k:],
                halo.before_start[k],
                halo.past_end[k],
            )
            for k in range(len(entrance))
        ]

    def limit_inflow(
        self, entrance: NDArray, clock: NDArray, weight: float, is_last: bool, flux: Reals
    ) -> Call:
        return Call(_limit_inflow, self._found, entrance, clock, weight, is_last, flux[:, 0])

    def limit_outflow(self, flux: Reals) -> Call:
        return Call(_limit_outflow, self._found, flux[:, -1])


def _ends_of(road: Road, is_pressed: bool) -> tuple[End, End]:
    assert road.upstream and road.downstream
    return replace(road.upstream, state=None) if is_pressed else road.upstream, road.downstream


def _rows(upstream: End, downstream: End, equation: Equation, times: Reals) -> Reals:
    before, past = upstream.over(times, equation.is_pressed), downstream.over(times)
    waiting = upstream.over(times, True) if upstream.queues else before
    flows = (np.minimum(traffic.most_flow, UNLIMITED) for traffic in (before, past))
    return np.column_stack([*flows, *map(equation.beyond_end, (before, waiting, past))])


def _surround(spans: Spans, entrance: NDArray, before_start: Reals, past_end: Reals) -> None:
    edges, rows, current, found = spans
    time, k = now(), current[0]
    while k > 0 and time < edges[k]:
        k -= 1
    while time >= edges[k + 1] and k < current[1]:
        k += 1
    current[0], first, last = k, rows[k, 0], rows[k, 1]
    part = min((time - edges[k]) / (edges[k + 1] - edges[k]), 1.0)
    for i in range(len(found)):
        found[i] = first[i] + part * (last[i] - first[i])
    width = past_end.shape[1]
    before = FIELDS + width * (entrance[0].waiting > 0.0)
    for i in range(width):
        for cell in range(len(before_start)):
            before_start[cell, i] = found[before + i]
        for cell in range(len(past_end)):
            past_end[cell, i] = found[FIELDS + 2 * width + i]


def _limit_inflow(
    found: Reals, entrance: NDArray, clock: NDArray, weight: float, is_last: bool, flux: Reals
) -> None:
    """`flux[class]` is what would enter if that class alone pressed."""
    for k in range(len(entrance)):
        entrance[k].demand, entrance[k].room = found[k, DEMAND], flux[k, 0]
    admit(entrance, clock[0].dt, weight)
    for k in range(len(entrance)):
        room, flux[k, 0] = flux[k, 0], entrance[k].flow
        for i in range(1, flux.shape[1]):
            flux[k, i] *= flux[k, 0] / room if room > 0.0 else 0.0
    if is_last:
        book(entrance, clock[0].dt)


def _limit_outflow(found: Reals, flux: Reals) -> None:
    most = leaving = 0.0
    for k in range(len(flux)):
        most, leaving = most + found[k, MOST_OUT], leaving + flux[k, 0]
    for k in range(len(flux) if leaving > most else 0):
        for i in range(flux.shape[1]):
            flux[k, i] *= most / leaving
