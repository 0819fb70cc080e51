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
from mpi_traffic.parallel.halo import Halo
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

    def __init__(self, road: Road, equation: Equation, dx: float, width: int) -> None:
        assert road.upstream and road.downstream
        upstream = replace(road.upstream, state=None) if equation.is_pressed else road.upstream
        self._ends, self._equation = (upstream, road.downstream), equation
        # Other equations have fields that are not straight in the traffic.
        is_tabled = all(e.is_tabled and (equation.is_pressed or e.is_steady) for e in self._ends)
        self._spacing = 0.0 if is_tabled or all(end.is_steady for end in self._ends) else dx
        given = np.concatenate([[0], *(end.bends for end in self._ends)])
        # A formula may jump past the road's horizon, but a table is known to its next place.
        later = given[given >= road.horizon]
        last = later.min() if is_tabled and len(later) else road.horizon
        given = given if is_tabled else np.append(given, road.switches)
        self._given = np.append(np.unique(given[(given >= 0) & (given < last)]), last)
        rows = np.empty((SPANS, 2, FIELDS + 3 * width))
        self._spans = Spans(np.empty(SPANS + 1), rows, np.zeros(2, np.int64), rows[0, 0].copy())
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
        self._spans.edges[: len(edges)], self._spans.current[:] = edges, (0, len(edges) - 2)
        times = edges[:-1, None] + np.diff(edges)[:, None] * [1e-6, 1 - 1e-6]
        self._spans.rows[: len(times)] = self._rows(times.ravel()).reshape(len(times), 2, -1)

    def _rows(self, times: Reals) -> Reals:
        (upstream, downstream), fields = self._ends, self._equation.beyond_end
        before = upstream.over(times, self._equation.is_pressed)
        waiting, past = (
            upstream.over(times, True) if upstream.queues else before,
            downstream.over(times),
        )
        flows = (np.minimum(traffic.most_flow, UNLIMITED) for traffic in (before, past))
        return np.column_stack([*flows, fields(before), fields(waiting), fields(past)])

    def surround(self, halo: Halo, entrance: NDArray) -> Call:
        """Fills the cells of a halo that lie outside the road."""
        return Call(_surround, self._spans, entrance, halo.before_start, halo.past_end)

    def limit_inflow(
        self, entrance: NDArray, clock: NDArray, weight: float, is_last: bool, flux: Reals
    ) -> Call:
        return Call(_limit_inflow, self._spans.found, entrance, clock, weight, is_last, flux[0])

    def limit_outflow(self, flux: Reals) -> Call:
        return Call(_limit_outflow, self._spans.found, flux[-1])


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
    inlet, room, dt = entrance[0], flux[0], clock[0].dt
    inlet.demand = found[DEMAND]
    flux[0] = admit(inlet, room, dt, weight)
    for i in range(1, len(flux)):
        flux[i] *= flux[0] / room if room > 0.0 else 0.0
    if is_last:
        book(inlet, dt)


def _limit_outflow(found: Reals, flux: Reals) -> None:
    if flux[0] > found[MOST_OUT]:
        share = found[MOST_OUT] / flux[0]
        for i in range(len(flux)):
            flux[i] *= share
