"""The compiled step: draw a partner, interact, move, change cell.

One sweep moves a vehicle by less than a cell, so it can only reach the next one. A longer step is
a sweep that interacts and moves, followed by sweeps that only move.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals, Words
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.elementary import unit_range
from mpi_traffic.compiled.intrinsics import RUN, shift, touch
from mpi_traffic.compiled.jit import inline
from mpi_traffic.particles.crossing import Crossing, find_marked, pack_leavers, settle
from mpi_traffic.particles.fleet import CELL, Vehicles
from mpi_traffic.particles.partners import BLOCK, Partners, draw, draw_in_empty_cells
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.particles.ramps import add_newcomers, turn_off


class Constants(NamedTuple):
    """What the compiled step needs to know of the case."""

    seed: int
    window: int  # partners come from this many cells, starting with the own
    dx: float
    eta: float
    parameter: float  # the rule's a or λ
    density_of_one: float  # the density of a cell that holds one vehicle
    least_weight: float  # of a cell of partners: 1 if an empty one is met too, else 0


class Sweep(NamedTuple):
    """One pass over a rank's cells."""

    number: int
    first_cell: int
    cells: int
    chance: float  # of accepting a partner, per unit of B(y) and, in kinetic sampling, per vehicle
    stride: float  # how far speed 1 takes a vehicle, in units of offset
    slide: int  # how many slots further left the cells are written
    dither: float  # in [0, 1): added to every move before it is rounded down to whole units
    duration: float


class Roadside(NamedTuple):
    """What the road holds for a rank's cells, from its first on."""

    speeds: Reals  # V in each, halo cells included, if the rule meets that
    ramps: NDArray  # of dtype RAMPS
    newcomers: NDArray  # from on-ramps, cell after cell
    ledger: NDArray  # of dtype LEDGER


def find_speeds(edges: Integers, density_of_one: float, places: Reals, speeds: Reals) -> None:
    """A loop of its own, so that a new V does not compile the sweep anew."""
    for cell in range(len(edges) - 1):
        speeds[cell] = physics.V((edges[cell + 1] - edges[cell]) * density_of_one, places[cell])


def sweep_cells(
    vehicles: Vehicles,
    constants: Constants,
    sweep: Sweep,
    road: Roadside,
    drawn: Partners,
    crossing: Crossing,
) -> tuple[int, int]:
    """Advance all own cells. The first is left with holes, for `settle_first_cell` to close.

    Returns the number of those holes, and of the last cell's leavers in `crossing.travellers`.
    """
    offset, state, edges = vehicles
    to = edges[0] - sweep.slide
    first_holes = arriving = 0
    for cell in range(sweep.cells):
        count, ramps, ledger = edges[cell + 1] - edges[cell], road.ramps[cell], road.ledger[cell]
        holes = crossing.holes if cell else crossing.first_holes
        leavers, arrivals = crossing.travellers[cell % 2], crossing.travellers[1 - cell % 2]
        leaving = _advance_cell(vehicles, constants, sweep, cell, to, road.speeds, drawn, holes)
        pack_leavers(offset[to:], state[to:], holes[:leaving], leavers)
        going_on = turn_off(ramps, leavers[:leaving])
        ledger["stayed"] += count * sweep.duration
        ledger["came"] += arriving
        ledger["went"] += going_on
        ledger["turned_off"] += leaving - going_on
        ledger["joined"] += ramps["newcomers"]
        if cell:
            key = _key(constants, sweep, cell, Purpose.SHUFFLE)
            arriving = add_newcomers(ramps, road.newcomers, arrivals, arriving)
            count = settle(
                key, offset[to:], state[to:], count, holes[:leaving], arrivals[:arriving]
            )
        else:
            first_holes = leaving
        edges[cell] = to
        to += count
        arriving = going_on
    edges[sweep.cells] = to
    return first_holes, arriving


def settle_first_cell(
    vehicles: Vehicles, constants: Constants, sweep: Sweep, holes: Words, arrivals: NDArray
) -> int:
    """Finish a sweep with the leavers of the rank behind. Returns the largest count of a cell."""
    offset, state, edges = vehicles
    count = edges[1] - edges[0]
    start = edges[0] - (len(arrivals) - len(holes))  # The cell's end stays where it is.
    work = min(start, edges[0])
    shift(offset, work, edges[0], count)
    shift(state, work, edges[0], count)
    key = _key(constants, sweep, 0, Purpose.SHUFFLE)
    count = settle(key, offset[work:], state[work:], count, holes, arrivals)
    shift(offset, start, work, count)
    shift(state, start, work, count)
    edges[0] = start
    for cell in range(1, sweep.cells):
        count = max(count, edges[cell + 1] - edges[cell])
    return count


@inline
def _key(constants: Constants, sweep: Sweep, cell: int, purpose: Purpose) -> np.uint64:
    return random.stream(constants.seed, sweep.number, sweep.first_cell + cell, purpose.value)


@inline
def _advance_cell(
    vehicles: Vehicles,
    constants: Constants,
    sweep: Sweep,
    cell: int,
    to: int,
    cell_speeds: Reals,
    drawn: Partners,
    holes: Words,
) -> int:
    """Write the new states and offsets of a cell from slot `to` on. Returns how many leave."""
    offset, state, edges = vehicles
    start, count = edges[cell], edges[cell + 1] - edges[cell]
    partner_key = _key(constants, sweep, cell, Purpose.PARTNER)
    accept_key = _key(constants, sweep, cell, Purpose.ACCEPT)
    if sweep.chance:
        _warm(vehicles, cell + constants.window - 1)
    meets_empty_cells = constants.least_weight > 0.0 and _has_empty_cell(
        edges, cell, constants.window
    )
    leaving = 0
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        old_offset, old_state = offset[start + first :], state[start + first :]
        new_offset, new_state = offset[to + first :], state[to + first :]
        if not sweep.chance:
            shift(state, to + first, start + first, size)
        else:
            draw(partner_key, vehicles, cell, constants.window, first, size, cell_speeds, drawn)
            if meets_empty_cells:
                key = _key(constants, sweep, cell, Purpose.EMPTY_CELL)
                draw_in_empty_cells(key, first, size, drawn)
            _throw_dice(accept_key, first, size, drawn.luck)
            block = (old_offset, old_state, drawn, count, constants, sweep.chance, new_state[:size])
            if physics.costly:
                _interact_sparingly(*block)
            else:
                _interact(*block)
        _move(old_offset, new_state, sweep.stride, sweep.dither, new_offset[:size])
        leaving = find_marked(offset[to:], first, first + size, holes, leaving)
    return leaving


@inline
def _has_empty_cell(edges: Integers, cell: int, window: int) -> bool:
    """In the window of a cell. For a lone vehicle its own cell is empty."""
    fewest = edges[cell + 1] - edges[cell] - 1
    for ahead in range(cell + 1, cell + window):
        fewest = min(fewest, edges[ahead + 1] - edges[ahead])
    return fewest == 0


@inline
def _warm(vehicles: Vehicles, cell: int) -> None:
    """Read a cell in order before it is read at random: the hardware prefetches only the first."""
    for slot in range(vehicles.edges[cell], vehicles.edges[cell + 1], RUN):
        touch(vehicles.offset, slot)
        if not physics.meets_density:
            touch(vehicles.state, slot)
            touch(vehicles.state, slot + RUN // 2)


@inline
def _throw_dice(key: np.uint64, first: int, size: int, luck: Words) -> None:
    pairs = luck.view(np.uint64)
    for i in range((size + 1) // 2):
        pairs[i] = random.bits(key, first // 2 + i)


@inline
def _meeting(
    offset: Words, drawn: Partners, i: int, count: int, constants: Constants, chance: float
) -> tuple[bool, float, float]:
    """Does follower i accept its partner? Also their gap, and the density in the partner's cell."""
    ahead = 0.0 if physics.own_cell else np.float64(drawn.ahead[i])
    others = np.float64(count - 1) if physics.own_cell else np.float64(drawn.others[i])
    gap = (ahead + np.int32(drawn.offset[i] - offset[i]) / CELL) * constants.dx
    # A cell is picked whatever it holds, so kinetic sampling weighs it by its vehicles here.
    weight = others if physics.kinetic else min(others + constants.least_weight, 1.0)
    threshold = 2.0**32 * chance * weight * physics.kernel(gap, constants.eta)
    accepted = (gap >= 0.0) & (gap < constants.eta) & (drawn.luck[i] < threshold)
    return accepted, gap, (others + (ahead == 0.0)) * constants.density_of_one


@inline
def _interact(
    offset: Words,
    state: Reals,
    drawn: Partners,
    count: int,
    constants: Constants,
    chance: float,
    new_state: Reals,
) -> None:
    """Work a cheap rule out for every follower, and keep the result of those who accept."""
    for i in range(len(new_state)):
        accepted, gap, density = _meeting(offset, drawn, i, count, constants, chance)
        old = state[i]
        new = physics.interact(old, drawn.state[i], gap, density, constants.parameter)
        new_state[i] = new if accepted else old


@inline
def _interact_sparingly(
    offset: Words,
    state: Reals,
    drawn: Partners,
    count: int,
    constants: Constants,
    chance: float,
    new_state: Reals,
) -> None:
    """The same for a costly rule: pack those who accept, and work it out for them alone."""
    own, partner, gap, density = drawn.packed[0], drawn.packed[1], drawn.packed[2], drawn.packed[3]
    marks, chosen = drawn.luck, drawn.ahead
    for i in range(len(new_state)):
        accepted, gap[i], density[i] = _meeting(offset, drawn, i, count, constants, chance)
        marks[i] = CELL if accepted else 0
    for i in range(len(new_state)):
        new_state[i] = state[i]
    meetings = find_marked(marks, 0, len(new_state), chosen, 0)
    for k in range(meetings):
        at = chosen[k]
        own[k], partner[k], gap[k], density[k] = state[at], drawn.state[at], gap[at], density[at]
    # A whole number of vectors: the few left over would each cost as much as one.
    for k in range(-(-meetings // RUN) * RUN):
        own[k] = physics.interact(own[k], partner[k], gap[k], density[k], constants.parameter)
    for k in range(meetings):
        new_state[chosen[k]] = own[k]


@inline
def _move(offset: Words, state: Reals, stride: float, dither: float, new_offset: Words) -> None:
    for i in range(len(new_offset)):
        new_offset[i] = offset[i] + np.int32(unit_range(physics.speed(state[i])) * stride + dither)
