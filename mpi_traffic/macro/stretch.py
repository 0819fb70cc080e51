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
from mpi_traffic.macro.equation import CLOCK, Equation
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
    def __init__(
        self, problem: MacroProblem, equation: Equation, ring: Ring, inlets: Inlets, own: Reals
    ) -> None:
        """Takes a copy of `own`. A stretch without cells has no `program`."""
        road, dx, cells = problem.road, problem.grid.dx, len(own)
        self._road, self._equation, self._ring, self._inlets = road, equation, ring, inlets
        self._scheme = SCHEMES[problem.scheme]
        self.halo = halo = Halo(ring, own, equation.behind, equation.ahead)
        self.own, self.clock, stages = halo.own, np.zeros(1, CLOCK), len(self._scheme.tableau)
        self.clock["wave_speed"] = equation.top_speed
        self.passed, self.stayed = np.zeros(cells + 1), np.zeros(cells)
        self.ramps = ramps.Ramps.of(problem, inlets, ring.first, ring.stop, stages)
        self.timetable = Timetable(road, equation, dx, own.shape[1]) if road.is_open else None
        if not cells:
            return
        equation.take_cells(ring.first, ring.stop, halo.rows, self.clock)
        senders = halo.rows[equation.behind - 1 : -equation.ahead]
        self._start, moved = np.zeros((2, *senders.shape))
        self._fluxes, self._sources = (np.zeros((stages, *a.shape)) for a in (senders, own))
        rows = (array.reshape(-1) for array in (senders, self._start, moved, self.own))
        staged = (rates.reshape(stages, -1) for rates in (self._fluxes, self._sources))
        tallied = self.passed, self.stayed
        self._flat = Flat._make((*rows, *staged, *tallied, dx, road.is_open and ring.first == 0))
        is_near_an_end = len(halo.before_start) or len(halo.past_end)
        surround = (
            [self.timetable.surround(halo, inlets.entrance)]
            if self.timetable and is_near_an_end
            else []
        )
        offers = inlets.offers(ring.first, ring.stop, self.own[:, 0])
        lists = []
        for stage, rates in enumerate(zip(self._fluxes, self._sources, strict=True)):
            once = [] if stage else equation.begin()
            lists += [
                [*surround, *equation.rates(*rates), *once, *offers],
                [*self._applying(stage)],
            ]
        settling = equation.settle(self.ramps.joined)
        self.program = Program(*lists, settling and [*surround, *settling], surround)

    def _applying(self, stage: int) -> Iterator[Call]:
        """From the rates of a stage to the fields of the next."""
        road, tableau, timetable, clock = (
            self._road,
            self._scheme.tableau,
            self.timetable,
            self.clock,
        )
        flux, source, weights = self._fluxes[stage], self._sources[stage], np.array(tableau[stage])
        weight, is_last = tableau[-1][stage], stage == len(tableau) - 1
        if timetable and road.upstream and road.upstream.flow and self._ring.first == 0:
            yield timetable.limit_inflow(self._inlets.entrance, clock, weight, is_last, flux)
        if timetable and road.downstream and road.downstream.flow and self._ring.outside_ahead(1):
            yield timetable.limit_outflow(flux)
        if has_ramps := len(self.ramps.cells):
            yield Call(ramps.find_rates, self.ramps, stage, weight, clock, self.own, flux, source)
            yield from self._equation.add_ramps(
                self.ramps.joining[stage], self.ramps.leaving[stage], source
            )
        advance = _advance_density if self.own.shape[1] == 1 else _advance_system
        yield Call(advance, self._flat, weights, weight, is_last, clock)
        if has_ramps:
            yield Call(ramps.apply, self.ramps, weights, is_last, clock, self.own)
        yield from self._equation.relax(self._start[1:], self._scheme.parts[stage + 1])

    def states(self, time: float) -> Reals:
        self.halo.fetch()
        self.program.run(time, 2 * len(self._scheme.tableau) + 1)
        return self._equation.states(time)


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
