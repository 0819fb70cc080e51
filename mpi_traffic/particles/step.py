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

# What the sweep knows of a class.
CLASS = np.dtype(
    [
        ("seed", np.int64),
        ("window", np.int64),  # partners come from this many cells, starting with the own
        ("rate", np.float64),  # as in Sampling
        ("eta", np.float64),
        ("parameter", np.float64),
        ("size", np.float64),
    ]
)


class Stretch(NamedTuple):
    """A rank's cells, and what the road holds for them from the first on."""

    classes: NDArray  # of dtype CLASS
    first_cell: int
    cells: int
    dx: float
    density_of_one: float  # these two as in Terms
    least_weight: float
    starts: Integers  # work space: where the cells lay before the sweep
    speeds: Reals  # V as [class, cell], halo cells included, if the rule meets that
    ramps: NDArray  # of dtype RAMPS, as [cell, class]
    ledger: NDArray  # of dtype LEDGER, likewise


class Speeds(NamedTuple):
    """The argument of `find_speeds`."""

    edges: Integers
    stretch: Stretch
    places: Reals


class Sweep(NamedTuple):
    """The argument of `sweep_cells`."""

    progress: NDArray  # one PROGRESS
    vehicles: Vehicles
    stretch: Stretch
    newcomers: NDArray
    drawn: Partners
    packed: Accepted
    crossing: Crossing


def find_speeds(cells: Speeds) -> None:
    """A loop of its own, so that a new V does not compile the sweep anew."""
    edges, stretch, places = cells
    classes, loads = len(stretch.classes), stretch.speeds[0]
    for cell in range(len(places)):
        load, own = 0.0, tail(edges, cell * classes)
        for k in range(classes):
            load += stretch.classes[k].size * (own[k + 1] - own[k])
        loads[cell] = load * stretch.density_of_one
    for k in range(classes - 1, -1, -1):  # The first row holds the loads until its turn.
        speeds = stretch.speeds[k]
        for cell in range(len(places)):
            speeds[cell] = physics.V_of_class(np.float64(k), loads[cell], places[cell])


def sweep_cells(sweep: Sweep) -> None:
    """Advance all own cells, and write them further left.

    The first is left with holes, for `settle_first_group` to close. The last cell's leavers are
    in `crossing.last_leavers`.
    """
    progress, vehicles, stretch, newcomers, drawn, packed, crossing = sweep
    offset, state, edges = vehicles
    at, classes = progress[0], len(stretch.classes)
    for cell in range(len(stretch.starts)):
        stretch.starts[cell] = edges[cell * classes]
    for k in range(classes):
        at.leaving[k] = 0
    all_leavers, all_arrivals = crossing.last_leavers, crossing.other_leavers
    if stretch.cells % 2 == 0:
        all_leavers, all_arrivals = all_arrivals, all_leavers
    to = edges[0] - at.slide - at.joining
    for cell in range(stretch.cells):
        for k in range(classes):
            group, kind = cell * classes + k, stretch.classes[k]
            start, count = edges[group], edges[group + 1] - edges[group]
            key = random.place(kind.seed, at.number, stretch.first_cell + cell)
            ahead = tail(stretch.starts, cell), tail(stretch.speeds[k], cell)
            window, terms = Window(kind.window, ahead[0], ahead[1], count), _terms(at, stretch, k)
            holes = crossing.holes if cell else crossing.first_holes[k]
            leaving = _advance(key, vehicles, window, start, to, terms, drawn, packed, holes)
            new_offset, new_state = tail(offset, to), tail(state, to)
            pack_leavers(new_offset, new_state, holes, leaving, all_leavers[k])
            ramps, arriving, arrivals = stretch.ramps[cell, k], at.leaving[k], all_arrivals[k]
            at.leaving[k] = going_on = turn_off(ramps, leaving)
            ledger = stretch.ledger[cell, k]
            ledger["stayed"] += count * at.duration
            ledger["came"] += arriving
            ledger["went"] += going_on
            ledger["turned_off"] += leaving - going_on
            ledger["joined"] += ramps["newcomers"]
            if cell:
                arriving = add_newcomers(ramps, newcomers, arrivals, arriving)
                count = settle(
                    key, new_offset, new_state, count, holes, leaving, arrivals, arriving
                )
            else:
                at.holes[k] = leaving
            edges[group] = to
            to += count
        all_leavers, all_arrivals = all_arrivals, all_leavers
    edges[stretch.cells * classes] = to


@inline
def _terms(at: Any, stretch: Stretch, k: int) -> Terms:
    kind = stretch.classes[k]
    return Terms(
        np.float64(k),
        stretch.dx,
        kind.eta,
        kind.parameter,
        stretch.density_of_one,
        stretch.least_weight,
        kind.rate * at.meeting_time,
        at.stride,
        at.dither,
    )


@jit
def settle_first_group(
    at: Any,
    vehicles: Vehicles,
    stretch: Stretch,
    newcomers: NDArray,
    holes: Words,
    arrivals: NDArray,
) -> None:
    """With the leavers of the rank behind, of the class that is `passing`."""
    offset, state, edges = vehicles
    k = at.passing
    leaving, arriving = at.holes[k], at.arriving[k]
    stretch.ledger[0, k]["came"] += arriving
    arriving = add_newcomers(stretch.ramps[0, k], newcomers, arrivals, arriving)
    before, count = edges[k] - edges[0], edges[k + 1] - edges[k]
    start = edges[0] - (arriving - leaving)  # The group's end stays where it is.
    work = start if arriving > leaving else edges[0]
    shift(offset, work, edges[0], before + count)
    shift(state, work, edges[0], before + count)
    key = random.place(stretch.classes[k].seed, at.number, stretch.first_cell)
    own_offset, own_state = tail(offset, work + before), tail(state, work + before)
    count = settle(key, own_offset, own_state, count, holes, leaving, arrivals, arriving)
    shift(offset, start, work, before + count)
    shift(state, start, work, before + count)
    for group in range(k + 1):
        edges[group] -= arriving - leaving


@jit
def count_groups(edges: Integers, stretch: Stretch, counts: Integers) -> int:
    """Returns the most vehicles in a cell."""
    classes, largest = len(stretch.classes), 0
    for group in range(stretch.cells * classes):
        counts[group] = edges[group + 1] - edges[group]
    for cell in range(stretch.cells):
        count = edges[(cell + 1) * classes] - edges[cell * classes]
        largest = count if count > largest else largest
    return largest


@inline
def _advance(
    key: np.uint64,
    vehicles: Vehicles,
    window: Window,
    start: int,
    to: int,
    terms: Terms,
    drawn: Partners,
    packed: Accepted,
    holes: Words,
) -> int:
    """Write the group that lies from `start` on anew, from `to` on. Returns how many leave."""
    offset, state, _ = vehicles
    count, in_cell = window.followers, window.edges[1] - window.edges[0]
    meets_empty_cells = terms.least_weight > 0.0 and _has_empty_cell(window)
    first = leaving = 0
    while first < count:
        size = BLOCK if count - first > BLOCK else count - first
        old, new = start + first, to + first
        block = Block(
            size, in_cell, tail(offset, old), tail(state, old), tail(offset, new), tail(state, new)
        )
        if terms.chance:
            slot = old - window.edges[0]
            draw(random.bits(key, Purpose.PARTNER.value), vehicles, window, slot, size, drawn)
            if meets_empty_cells:
                draw_in_empty_cells(random.bits(key, Purpose.EMPTY_CELL.value), slot, size, drawn)
            throw_dice(random.bits(key, Purpose.ACCEPT.value), slot, size, drawn.luck)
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
