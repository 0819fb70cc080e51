"""One rank's cells, and a Runge–Kutta step on them.

Every stage is the step's start plus a weighted sum of fluxes. So one number per face says what
has crossed it, which is both what the tally counts and what is limited to keep ρ ≥ 0.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import jit
from mpi_traffic.macro.equation import Equation
from mpi_traffic.macro.loop import Loop
from mpi_traffic.macro.ramps import Ramps
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.timetable import Moment, Step
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.stepping import Tally


class Flat(NamedTuple):
    """Views in which each cell's components lie in a row. `start` begins a cell before `own`."""

    own: Reals
    start: Reals
    crossed: Reals
    fluxes: Reals  # [stage, ...]
    sources: Reals
    presence: Reals  # the densities of the stages, summed with the step's own weights


class Stretch:
    def __init__(self, problem: MacroProblem, equation: Equation, ring: Ring, own: Reals) -> None:
        """Takes a copy of `own`. A stretch without cells must not be stepped."""
        road, tableau = problem.road, SCHEMES[problem.scheme].tableau
        self._equation, self._dx, self._tallied = equation, problem.grid.dx, road.is_tallied
        self._halo = Halo(ring, own, equation.behind, equation.ahead)
        self.own = self._halo.own
        self.counts = np.zeros((len(Tally._fields), len(own)))
        if not len(own):
            return
        equation.take_cells(ring.first, ring.stop)
        self._at_start = ring.cut_open and ring.first == 0
        self._at_end = ring.cut_open and ring.stop == ring.cells
        self._weights = [np.array(row) for row in tableau]
        self._parts = SCHEMES[problem.scheme].parts
        # Each face's upstream cell, now and at the start of the step.
        self._senders = self._halo.rows[equation.behind - 1 : -equation.ahead]
        self._start, self._crossed = np.zeros((2, *self._senders.shape))
        self._fluxes = np.zeros((len(tableau), *self._senders.shape))
        self._sources = np.zeros((len(tableau), *own.shape))
        self._rates = list(zip(self._fluxes, self._sources, strict=True))
        self._ramps, self._joined = None, np.zeros(len(own))
        if road.on_ramps or road.off_ramps:
            self._ramps = Ramps(road, problem.grid, slice(ring.first, ring.stop), len(tableau))
            self._joined = self._ramps.joined
        self._presence = np.zeros(len(own) * road.is_tallied)
        self._advance = Loop(_advance_density if own.shape[1] == 1 else _advance_system)
        fluxes, sources = (
            rates.reshape(len(tableau), -1) for rates in (self._fluxes, self._sources)
        )
        start, crossed = self._start.ravel(), self._crossed.ravel()
        self._flat = Flat(self.own.ravel(), start, crossed, fluxes, sources, self._presence)
        self._count = Loop(_count)

    def step(self, step: Step) -> None:
        equation, ramps, dt, last = self._equation, self._ramps, step.dt, self._weights[-1]
        for stage, weights in enumerate(self._weights):
            self._find_rates(stage, step.moments[stage], dt)
            self._advance(self._flat, weights, dt, self._dx, last[stage])
            if ramps:
                ramps.apply(weights, dt, self.own)
            if equation.relaxes:
                elapsed = dt * self._parts[stage + 1]
                middle = 0.5 * (step.moments[0].time + step.moments[stage + 1].time)
                equation.relax(self.own, self._start[1:], elapsed, middle)
        if self._tallied:
            turned_off = ramps.turned_off if ramps else self._joined
            arguments = (self._crossed, self._joined, turned_off, self._presence)
            self._count(*arguments, dt, self._dx, self.counts)
        if equation.settles:
            equation.settle(self.fields(step.moments[-1]), self._joined, dt, step.moments[-1].time)

    def fields(self, moment: Moment) -> Reals:
        """With the halo brought up to date."""
        halo = self._halo
        halo.fetch()
        if moment.upstream is not None:
            halo.before_start[:], halo.past_end[:] = moment.upstream, moment.downstream
        return halo.rows

    def _find_rates(self, stage: int, moment: Moment, dt: float) -> None:
        fields, (flux, source) = self.fields(moment), self._rates[stage]
        if stage == 0:
            self._start[:] = self._senders
            if self._at_start:
                self._start[0, 0] = np.inf  # A reservoir never runs dry.
        self._equation.rates(fields, moment.time, flux, source)
        if self._at_start and flux[0, 0] > moment.most_in:
            flux[0] *= moment.most_in / flux[0, 0]
        if self._at_end and flux[-1, 0] > moment.most_out:
            flux[-1] *= moment.most_out / flux[-1, 0]
        if ramps := self._ramps:
            ramps.rates(stage, self.own, moment.time, dt, flux, source)
            self._equation.add_ramps(self.own, ramps.joining[stage], ramps.leaving[stage], source)


def _advance_density(flat: Flat, weights: Reals, dt: float, dx: float, last_weight: float) -> None:
    """From one stage to the next. Nobody drives backwards, and no cell gives more than it had.

    The true flow obeys both, as no vehicle passes a whole cell in a step. So this costs no order.
    """
    own, start, moved, fluxes, _, presence = flat
    for i in range(len(presence)):
        presence[i] += last_weight * own[i]
    _add_stages(fluxes, weights, dt / dx, moved, False)
    for i in range(len(moved)):
        moved[i] = 0.0 if moved[i] < 0.0 else (start[i] if moved[i] > start[i] else moved[i])
    for i in range(len(own)):
        own[i] = start[i + 1] - (moved[i + 1] - moved[i])


def _advance_system(flat: Flat, weights: Reals, dt: float, dx: float, last_weight: float) -> None:
    """The same, and what the vehicles carry is limited with them."""
    own, start, moved, fluxes, sources, presence = flat
    width = len(start) - len(own)
    for i in range(len(presence)):
        presence[i] += last_weight * own[i * width]
    _add_stages(fluxes, weights, dt / dx, moved, False)
    for i in range(0, len(moved), width):
        wanted = moved[i]
        if wanted < 0.0 or wanted > start[i]:
            moved[i] = min(max(wanted, 0.0), start[i])
            for k in range(1, width):
                moved[i + k] *= moved[i] / wanted if wanted != 0.0 else 0.0
    before, moved_on = start[width:], moved[width:]
    for i in range(len(own)):
        own[i] = before[i] - (moved_on[i] - moved[i])
    _add_stages(sources, weights, dt, own, True)


@jit
def _add_stages(rates: Reals, weights: Reals, scale: float, total: Reals, keeps: bool) -> None:
    """Onto `total` if it `keeps` its value, or else in its place."""
    for stage in range(len(weights)):
        weight, rate = scale * weights[stage], rates[stage]
        if weight != 0.0:
            for i in range(len(total)):
                total[i] = weight * rate[i] + (total[i] if keeps else 0.0)
            keeps = True


def _count(
    crossed: Reals,
    joined: Reals,
    turned_off: Reals,
    presence: Reals,
    dt: float,
    dx: float,
    counts: Reals,
) -> None:
    """Add a step to the rows of a `Tally`."""
    for i in range(len(presence)):
        counts[0, i] += dx * crossed[i, 0]
        counts[1, i] += dx * crossed[i + 1, 0]
        counts[2, i] += dx * joined[i]
        counts[3, i] += dx * turned_off[i]
        counts[4, i] += dx * dt * presence[i]
        presence[i] = 0.0
