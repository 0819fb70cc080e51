"""The time loop of a rank's particles, messages included. It is compiled once for all physics.

It pauses where it needs Python, and the next call goes on from that stage.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.compiled import random
from mpi_traffic.compiled.intrinsics import tail
from mpi_traffic.compiled.jit import jit
from mpi_traffic.compiled.linking import Link, call_at, enter
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.parallel.native import bytes_of, nanoseconds
from mpi_traffic.parallel.wire import Wire, complete, largest, receive, send, size_of_next
from mpi_traffic.particles.crossing import TRAVELLER
from mpi_traffic.particles.fleet import CELL, Vehicles, make_room
from mpi_traffic.particles.halo import Halo, fill_halo, swap_parcels
from mpi_traffic.particles.partners import BLOCK
from mpi_traffic.particles.progress import PHASES
from mpi_traffic.particles.step import Speeds, Sweep, count_groups, settle_first_group
from mpi_traffic.stepping import next_step

# The stages of a step. Those from PLAN to SETTLE come once for each sweep, and the last two of
# them once for each class.
BEGIN, PLAN, SURROUND, SWEEP, PASS, SETTLE, END = range(7)
# Why the loop returns.
FINISHED, NEEDS_MEMORY, NEEDS_ENDS_AND_RAMPS = range(3)
TIME_STEP, HALO, MIGRATION = range(len(PHASES))
NOBODY = -1
TRAVELLER_BYTES = TRAVELLER.itemsize
# No move may add up to a whole cell, however it is rounded.
LONGEST_STRIDE, LONGEST_MOVE = CELL - 1.0, math.nextafter(CELL, 0)


class Pace(NamedTuple):
    """What decides the time step. See `Sampling`."""

    seed: int
    dx: float
    longest_step: float
    highest_rate: float  # in kinetic sampling, for each vehicle of the cell picked; else 0
    is_closed: bool  # nobody enters or joins the road


class Neighbours(NamedTuple):
    wire: Wire
    ranks: int
    behind: int  # the rank that the first cell's arrivals come from, or NOBODY at an open start
    ahead: int  # the rank that the last cell's leavers go to, or NOBODY
    inbox: NDArray  # for those arrivals, with a row for each class
    halo: Halo


def take_steps(
    pace: Pace,
    neighbours: Neighbours,
    has_ends_or_ramps: bool,
    find_speeds: Link,  # NO_LINK if the rule meets no V
    speeds: Speeds,
    sweep_cells: Link,
    sweep: Sweep,
) -> int:
    """Until the steps that were asked for are FINISHED, or the loop NEEDS something."""
    wire, ranks, behind, ahead, inbox, halo = neighbours
    progress, vehicles, stretch, newcomers, _, _, crossing = sweep
    leavers, holes = crossing.last_leavers, crossing.first_holes
    at, edges, classes = progress[0], vehicles.edges, len(stretch.classes)
    groups = stretch.cells * classes
    at.clock = nanoseconds()
    while True:
        if at.stage == BEGIN:
            _choose_step(at, pace, wire, ranks)
            _book(at, TIME_STEP)
            swap_parcels(wire, halo, vehicles, groups)
            at.stage = PLAN if groups else END
        if at.stage == PLAN:
            _plan_sweep(at, pace)
            at.slide, at.stage = _slide(at, vehicles, classes), SURROUND
        if at.stage == SURROUND:
            if at.swept == 0:
                if not _make_room(at, vehicles, groups, at.slide, edges[-1] - edges[groups]):
                    return NEEDS_MEMORY
                fill_halo(wire, halo, vehicles)
                _book(at, HALO)
            at.stage = SWEEP
            if has_ends_or_ramps:
                return NEEDS_ENDS_AND_RAMPS
        if at.stage == SWEEP:
            in_halo = 0 if at.swept else at.after
            has_room = _make_room(at, vehicles, groups, at.slide + at.joining, in_halo)
            if not has_room or at.fullest + at.joining > leavers.shape[1]:
                return NEEDS_MEMORY
            if find_speeds.address and at.meeting_time:
                call_at(enter(find_speeds, at.middle), speeds)
            call_at(enter(sweep_cells, at.middle), sweep)
            at.clock, at.passing, at.stage = nanoseconds(), 0, PASS
        k = at.passing
        if at.stage == PASS:
            if ahead != NOBODY:
                send(wire, ahead, bytes_of(leavers[k], 0, at.leaving[k]))
            if behind != NOBODY:
                at.arriving[k] = size_of_next(wire, behind) // TRAVELLER_BYTES
            at.stage = SETTLE
        if at.stage == SETTLE:
            has_room = _make_room(at, vehicles, groups, at.arriving[k] + at.joining, 0)
            if not has_room or at.arriving[k] + at.joining + at.holes[k] >= inbox.shape[1]:
                return NEEDS_MEMORY
            if behind != NOBODY:
                receive(wire, behind, bytes_of(inbox[k], 0, at.arriving[k]))
            complete(wire)
            settle_first_group(at, vehicles, stretch, newcomers, holes[k], inbox[k])
            at.passing, at.stage = k + 1, PASS
            if at.passing == classes:
                at.fullest, at.swept = count_groups(edges, stretch, halo.counts), at.swept + 1
                at.stage = PLAN if at.swept < at.sweeps else END
                _book(at, MIGRATION)
        if at.stage == END:
            at.time, at.stage = at.next_time, BEGIN
            at.first_sweep += at.sweeps
            at.steps_left -= 1
            if at.steps_left == 0 or at.time >= at.until:
                return FINISHED


_next_step = jit(next_step)


@jit
def _choose_step(at: Any, pace: Pace, wire: Wire, ranks: int) -> None:
    """In kinetic sampling, no probability may pass 1 in the fullest cell of all ranks."""
    longest = pace.longest_step
    if pace.highest_rate and at.time >= at.unbounded_until:
        mine = at.fullest if at.fullest > at.fullest_beyond else at.fullest_beyond
        bound = 1 / (pace.highest_rate * largest(wire, mine if mine else 1.0, ranks))
        if bound < longest:
            longest = bound
        elif pace.is_closed:
            # To fill a cell k times as much takes the vehicles of k cells, and so a time of
            # (k − 2)Δx. Until then the ranks need not ask. Another Δx allows for rounding.
            at.unbounded_until = at.time + (bound / longest - 3) * pace.dx
    at.dt, at.next_time = _next_step(at.time, at.until, longest)
    at.sweeps, at.swept = math.ceil(at.dt / pace.dx - TOLERANCE) or 1, 0


@jit
def _plan_sweep(at: Any, pace: Pace) -> None:
    """Only the first sweep of a step has a chance of meetings."""
    at.number, at.meeting_time = at.first_sweep + at.swept, 0.0 if at.swept else at.dt
    at.middle, at.duration = at.time + at.dt * (at.swept + 0.5) / at.sweeps, at.dt / at.sweeps
    stride = at.duration / pace.dx * CELL
    at.stride = stride if stride < LONGEST_STRIDE else LONGEST_STRIDE
    # A move of 0.3 units is then made in 3 sweeps of 10. Rounding to the nearest unit would never
    # make it.
    dither = random.uniform(np.uint64(pace.seed + at.number) * random.INCREMENT)
    at.dither = dither if dither < LONGEST_MOVE - at.stride else LONGEST_MOVE - at.stride


@jit
def _slide(at: Any, vehicles: Vehicles, classes: int) -> int:
    """How much further left a sweep must write, for every cell to be clear of its old self.

    The first cell's open holes push all others to the right: at most one for each vehicle that
    is within reach of its end. The block is for what LLVM must assume is being read.
    """
    offset, nearest = tail(vehicles.offset, vehicles.edges[0]), CELL - 2 - int(at.stride)
    slide = at.fullest + BLOCK
    for slot in range(vehicles.edges[classes] - vehicles.edges[0]):
        slide += np.int32(offset[slot]) >= np.int32(nearest)
    return slide


@jit
def _make_room(at: Any, vehicles: Vehicles, groups: int, before: int, after: int) -> bool:
    """Notes what it was asked, for Python to do if it fails."""
    at.before, at.after, at.filled = before, after, after if at.stage == SWEEP else 0
    return make_room(vehicles, groups, at.fullest, before, after, at.filled)


@jit
def _book(at: Any, phase: int) -> None:
    now = nanoseconds()
    at.spent[phase] += now - at.clock
    at.clock = now
