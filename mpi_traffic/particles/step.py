"""The compiled step: draw a partner, interact, move, change cell.

One sweep moves a vehicle by less than a cell, so it can only reach the next one. A longer step is
a sweep that interacts and moves, followed by sweeps that only move.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals, Words
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.intrinsics import shift, tail
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.particles.crossing import Crossing, find_marked, pack_leavers, settle
from mpi_traffic.particles.fleet import Vehicles
from mpi_traffic.particles.meeting import Accepted, Block, Terms, meet_nobody, move
from mpi_traffic.particles.partners import (
    BLOCK,
    Partners,
    Window,
    draw,
    draw_in_empty_cells,
    throw_dice,
)
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.particles.ramps import add_newcomers, turn_off


class Stretch(NamedTuple):
    """A rank's cells, and what the road holds for them from the first on."""

    seed: int
    first_cell: int
    cells: int
    window: int  # partners come from this many cells, starting with the own
    speeds: Reals  # V in each, halo cells included, if the rule meets that
    ramps: NDArray  # of dtype RAMPS
    ledger: NDArray  # of dtype LEDGER


class Speeds(NamedTuple):
    """The argument of `find_speeds`."""

    edges: Integers
    density_of_one: float
    places: Reals
    speeds: Reals


class Sweep(NamedTuple):
    """The argument of `sweep_cells`."""

    progress: NDArray  # one PROGRESS
    terms: Terms  # but for the last three, which the progress has
    vehicles: Vehicles
    stretch: Stretch
    newcomers: NDArray
    drawn: Partners
    packed: Accepted
    crossing: Crossing


def find_speeds(cells: Speeds) -> None:
    """A loop of its own, so that a new V does not compile the sweep anew."""
    edges, density_of_one, places, speeds = cells
    for cell in range(len(edges) - 1):
        speeds[cell] = physics.V((edges[cell + 1] - edges[cell]) * density_of_one, places[cell])


def sweep_cells(sweep: Sweep) -> None:
    """Advance all own cells, and write them further left.

    The first is left with holes, for `settle_first_cell` to close. The last cell's leavers are
    in `crossing.last_leavers`.
    """
    progress, lasting, vehicles, stretch, newcomers, drawn, packed, crossing = sweep
    dx, eta, parameter, density_of_one, least_weight, _, _, _ = lasting
    at = progress[0]
    terms = Terms(dx, eta, parameter, density_of_one, least_weight, at.chance, at.stride, at.dither)
    offset, state, edges = vehicles
    leavers, arrivals = crossing.last_leavers, crossing.other_leavers
    if stretch.cells % 2 == 0:
        leavers, arrivals = arrivals, leavers
    to = edges[0] - at.slide - at.joining
    arriving = 0
    for cell in range(stretch.cells):
        count = edges[cell + 1] - edges[cell]
        ramps, ledger = stretch.ramps[cell], stretch.ledger[cell]
        key = random.place(stretch.seed, at.number, stretch.first_cell + cell)
        window = Window(stretch.window, tail(edges, cell), tail(stretch.speeds, cell))
        holes = crossing.holes if cell else crossing.first_holes
        leaving = _advance_cell(key, vehicles, window, to, terms, drawn, packed, holes)
        new_offset, new_state = tail(offset, to), tail(state, to)
        pack_leavers(new_offset, new_state, holes, leaving, leavers)
        going_on = turn_off(ramps, leaving)
        ledger["stayed"] += count * at.duration
        ledger["came"] += arriving
        ledger["went"] += going_on
        ledger["turned_off"] += leaving - going_on
        ledger["joined"] += ramps["newcomers"]
        if cell:
            arriving = add_newcomers(ramps, newcomers, arrivals, arriving)
            count = settle(key, new_offset, new_state, count, holes, leaving, arrivals, arriving)
        else:
            at.holes = leaving
        edges[cell] = to
        to += count
        leavers, arrivals, arriving = arrivals, leavers, going_on
    edges[stretch.cells] = to
    at.leaving = arriving


@jit
def settle_first_cell(
    at: Any,
    vehicles: Vehicles,
    stretch: Stretch,
    newcomers: NDArray,
    holes: Words,
    arrivals: NDArray,
    counts: Integers,
) -> None:
    """Finish a sweep with the leavers of the rank behind, and count."""
    offset, state, edges = vehicles
    leaving, arriving = at.holes, at.arriving
    stretch.ledger[0]["came"] += arriving
    arriving = add_newcomers(stretch.ramps[0], newcomers, arrivals, arriving)
    count = edges[1] - edges[0]
    start = edges[0] - (arriving - leaving)  # The cell's end stays where it is.
    work = start if arriving > leaving else edges[0]
    shift(offset, work, edges[0], count)
    shift(state, work, edges[0], count)
    key = random.place(stretch.seed, at.number, stretch.first_cell)
    count = settle(
        key, tail(offset, work), tail(state, work), count, holes, leaving, arrivals, arriving
    )
    shift(offset, start, work, count)
    shift(state, start, work, count)
    edges[0] = start
    largest = 0
    for cell in range(stretch.cells):
        counts[cell] = edges[cell + 1] - edges[cell]
        largest = counts[cell] if counts[cell] > largest else largest
    at.fullest = largest


@inline
def _advance_cell(
    key: np.uint64,
    vehicles: Vehicles,
    window: Window,
    to: int,
    terms: Terms,
    drawn: Partners,
    packed: Accepted,
    holes: Words,
) -> int:
    """Write the new states and offsets of a cell from slot `to` on. Returns how many leave."""
    offset, state, _ = vehicles
    start, count = window.edges[0], window.edges[1] - window.edges[0]
    meets_empty_cells = terms.least_weight > 0.0 and _has_empty_cell(window)
    first = leaving = 0
    while first < count:
        size = BLOCK if count - first > BLOCK else count - first
        old, new = start + first, to + first
        block = Block(
            size, count, tail(offset, old), tail(state, old), tail(offset, new), tail(state, new)
        )
        if terms.chance:
            draw(random.bits(key, Purpose.PARTNER.value), vehicles, window, first, size, drawn)
            if meets_empty_cells:
                draw_in_empty_cells(random.bits(key, Purpose.EMPTY_CELL.value), first, size, drawn)
            throw_dice(random.bits(key, Purpose.ACCEPT.value), first, size, drawn.luck)
            physics.meet(block, drawn, terms, packed)
        else:
            meet_nobody(block)
        move(block, terms)
        leaving = find_marked(tail(offset, to), first, first + size, holes, leaving)
        first += size
    return leaving


@inline
def _has_empty_cell(window: Window) -> bool:
    """For a lone vehicle its own cell is empty."""
    found = window.edges[1] - window.edges[0] == 1
    for ahead in range(1, window.cells):
        found |= window.edges[ahead + 1] == window.edges[ahead]
    return found
