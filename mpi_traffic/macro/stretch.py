"""One rank's cells, and a Runge–Kutta step on them.

Every stage is the step's start plus a weighted sum of fluxes. So one number per face says what
has crossed it, which is both what the tally counts and what is limited to keep ρ ≥ 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call, Program
from mpi_traffic.compiled.jit import inline
from mpi_traffic.inlets import Inlets
from mpi_traffic.macro import ramps
from mpi_traffic.macro.equation import CLOCK
from mpi_traffic.macro.mixture import Mixture, add_up
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.timetable import Timetable
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.problem.macro import MacroProblem


class Flat(NamedTuple):
    """Views in which each cell's components lie in a row. The first three begin a cell early."""

    senders: Reals  # each face's upstream cell
    start: Reals  # the same at the start of the step
    moved: Reals
    own: Reals
    fluxes: Reals  # [stage, ...]
    sources: Reals
    passed: Reals  # the mass through each face since t = 0
    stayed: Reals
    dx: float
    has_reservoir: bool  # before its first cell


class Stretch:
    """Its arrays have the class as their first axis."""

    def __init__(
        self, problem: MacroProblem, mixture: Mixture, ring: Ring, inlets: Inlets, own: Reals
    ) -> None:
        """Takes a copy of `own`. A stretch without cells has no `program`."""
        road, dx, (classes, cells, width) = problem.road, problem.grid.dx, own.shape
        self._road, self._mixture, self._ring, self._inlets = road, mixture, ring, inlets
        self._scheme = SCHEMES[problem.scheme]
        self.halo = halo = Halo(ring, own, mixture.behind, mixture.ahead)
        self.own, self.clock, stages = halo.own, np.zeros(1, CLOCK), len(self._scheme.tableau)
        self.clock["wave_speed"] = mixture.top_speed
        self.passed, self.stayed = np.zeros((classes, cells + 1)), np.zeros((classes, cells))
        self.ramps = ramps.Ramps.of(problem, inlets, ring.first, ring.stop, stages)
        self.timetable = Timetable(road, mixture, dx, width) if road.is_open else None
        if not cells:
            return
        mixture.take_cells(ring.first, ring.stop, halo.rows, self.clock, len(self._scheme.nodes))
        self._start = np.zeros((classes, cells + 1, width))
        self._fluxes, self._sources = (
            np.zeros((classes, stages, n, width)) for n in (cells + 1, cells)
        )
        self._flats = [self._flat(k, dx) for k in range(classes)]
        is_near_an_end = halo.before_start.size or halo.past_end.size
        surround = (
            self.timetable.surround(halo, inlets.entrance)
            if self.timetable and is_near_an_end
            else []
        )
        offers, lists = self._offers(), []
        for stage in range(stages):
            rates = mixture.rates(self._fluxes[:, stage], self._sources[:, stage], stage == 0)
            lists += [[*surround, *rates, *offers], [*self._applying(stage)]]
        pairs = zip(mixture.equations, self.ramps.joined, strict=True)
        settling = [call for equation, joined in pairs for call in equation.settle(joined)]
        self.program = Program(
            *lists, settling and [*surround, *settling], [*surround, *mixture.shape()]
        )

    def _flat(self, k: int, dx: float) -> Flat:
        senders = self.halo.rows[k, self._mixture.behind - 1 : -self._mixture.ahead]
        rows = (senders, self._start[k], np.zeros(senders.shape), self.own[k])
        staged = (rates[k].reshape(rates.shape[1], -1) for rates in (self._fluxes, self._sources))
        has_reservoir = self._road.is_open and self._ring.first == 0
        tallied = self.passed[k], self.stayed[k]
        return Flat._make(
            (*(array.reshape(-1) for array in rows), *staged, *tallied, dx, has_reservoir)
        )

    def _offers(self) -> list[Call]:
        first, stop, densities = self._ring.first, self._ring.stop, self.own[:, :, 0]
        if not (self._road.classes and len(self.ramps.inlets)):
            return self._inlets.offers(first, stop, densities[0])
        load, count = np.zeros((2, stop - first))
        adding = Call(add_up, densities, self._road.sizes, load, count)
        return [adding, *self._inlets.offers(first, stop, load)]

    def _applying(self, stage: int) -> Iterator[Call]:
        """From the rates of a stage to the fields of the next."""
        road, timetable, clock, own = self._road, self.timetable, self.clock, self.own
        tableau, flux, source = (
            self._scheme.tableau,
            self._fluxes[:, stage],
            self._sources[:, stage],
        )
        weights, weight, is_last = (
            np.array(tableau[stage]),
            tableau[-1][stage],
            stage == len(tableau) - 1,
        )
        if timetable and road.upstream and road.upstream.flow and self._ring.first == 0:
            yield timetable.limit_inflow(self._inlets.entrance, clock, weight, is_last, flux)
        if timetable and road.downstream and road.downstream.flow and self._ring.outside_ahead(1):
            yield timetable.limit_outflow(flux)
        if has_ramps := len(self.ramps.cells):
            yield Call(ramps.find_rates, self.ramps, stage, weight, clock, own, flux, source)
        advance = _advance_density if own.shape[2] == 1 else _advance_system
        for k, equation in enumerate(self._mixture.equations):
            if has_ramps:
                rates = self.ramps.joining[k, stage], self.ramps.leaving[k, stage]
                yield from equation.add_ramps(*rates, source[k])
            yield Call(advance, self._flats[k], weights, weight, is_last, clock)
        if has_ramps:
            yield Call(ramps.apply, self.ramps, weights, is_last, clock, own)
        for equation, start in zip(self._mixture.equations, self._start, strict=True):
            yield from equation.relax(start[1:], self._scheme.parts[stage + 1])

    def states(self, time: float, classes: slice) -> Reals:
        """The mean of these classes."""
        self.halo.fetch()
        self.program.run(time, 2 * len(self._scheme.tableau) + 1)
        states = np.array([each.states(time) for each in self._mixture.equations[classes]])
        weights = self.own[classes, :, 0].clip(1e-300)
        return (weights / weights.sum(axis=0) * states).sum(axis=0)


def _advance_density(
    flat: Flat, weights: Reals, last_weight: float, is_last: bool, clock: NDArray
) -> None:
    """From one stage to the next. Nobody drives backwards, and no cell gives more than it had.

    The true flow obeys both, as no vehicle passes a whole cell in a step. So this costs no order.
    """
    _, start, moved, own, fluxes, _, passed, stayed, dx, _ = flat
    dt, stage = clock[0].dt, len(weights) - 1
    _begin_stage(flat, stage)
    _add_stages(fluxes, weights, stage, dt / dx, moved, False)
    weight, flux, counted = dt / dx * weights[stage], fluxes[stage], dx if is_last else 0.0
    for i in range(len(moved)):
        wanted = weight * flux[i] + (moved[i] if stage else 0.0)
        wanted = start[i] if wanted > start[i] else wanted
        moved[i] = wanted = 0.0 if wanted < 0.0 else wanted
        passed[i] += counted * wanted
    before, moved_on = start[1:], moved[1:]
    for i in range(len(own)):
        stayed[i] += last_weight * dt * dx * own[i]
        own[i] = before[i] - (moved_on[i] - moved[i])


def _advance_system(
    flat: Flat, weights: Reals, last_weight: float, is_last: bool, clock: NDArray
) -> None:
    """The same, and what the vehicles carry is limited with them."""
    _, start, moved, own, fluxes, sources, passed, stayed, dx, _ = flat
    dt, width = clock[0].dt, len(start) - len(own)
    _begin_stage(flat, len(weights) - 1)
    for i in range(len(stayed)):
        stayed[i] += last_weight * dt * dx * own[np.uint64(i * width)]
    _add_stages(fluxes, weights, len(weights), dt / dx, moved, False)
    for i in range(0, len(moved), width):
        wanted = moved[i]
        if wanted < 0.0 or wanted > start[i]:
            moved[i] = min(max(wanted, 0.0), start[i])
            for k in range(1, width):
                moved[i + k] *= moved[i] / wanted if wanted != 0.0 else 0.0
    before, moved_on = start[width:], moved[width:]
    for i in range(len(own)):
        own[i] = before[i] - (moved_on[i] - moved[i])
    _add_stages(sources, weights, len(weights), dt, own, True)
    for i in range(len(passed) if is_last else 0):
        passed[i] += dx * moved[np.uint64(i * width)]


@inline
def _begin_stage(flat: Flat, stage: int) -> None:
    if stage == 0:
        for i in range(len(flat.start)):
            flat.start[i] = flat.senders[i]
        if flat.has_reservoir:
            flat.start[0] = np.inf  # It never runs dry.


@inline
def _add_stages(
    rates: Reals, weights: Reals, stages: int, scale: float, total: Reals, keeps: bool
) -> None:
    """The first `stages`, onto `total` if it `keeps` its value, or else in its place."""
    for stage in range(stages):
        weight, rate = scale * weights[stage], rates[stage]
        if weight != 0.0 or not keeps:
            for i in range(len(total)):
                total[i] = weight * rate[i] + (total[i] if keeps else 0.0)
            keeps = True
