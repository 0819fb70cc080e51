"""The innermost loops: followers accept their partners or not, interact, and move.

They work on whole runs, so also on a few slots past a block's end, whose results nobody reads.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.elementary import is_below, unit_range
from mpi_traffic.compiled.intrinsics import RUN, choose, fused
from mpi_traffic.compiled.jit import inline, wide
from mpi_traffic.particles.crossing import find_marked
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.partners import BLOCK, Partners, whole_runs


class Terms(NamedTuple):
    """The numbers that all meetings and moves of a class share in a sweep."""

    which: float  # the number of the class
    dx: float
    eta: float
    parameter: float  # the rule's a or λ
    density_of_one: float  # the density of a cell that holds one vehicle
    least_weight: float  # of a cell of partners: 1 if an empty one is met too, else 0
    chance: float  # of accepting a partner, per unit of B(y) and, in kinetic sampling, per vehicle
    stride: float  # how far speed 1 takes a vehicle, in units of offset
    dither: float  # in [0, 1): added to every move before it is rounded down to whole units


class Block(NamedTuple):
    """Consecutive followers of one group."""

    size: int
    in_cell: int  # how many vehicles their cell holds
    offset: Words
    state: Reals
    new_offset: Words
    new_state: Reals


class Accepted(NamedTuple):
    """Work space for the accepted meetings of a block."""

    # Packed, one for each meeting.
    follower: Words
    own: Reals
    partner: Reals
    # One for each follower. Most rules read neither, so packing them would be wasted.
    gap: Reals
    density: Reals

    @classmethod
    def empty(cls) -> "Accepted":
        return cls(np.zeros(BLOCK + RUN, np.uint32), *np.zeros((4, BLOCK + RUN)))


@wide
def meet(block: Block, drawn: Partners, terms: Terms, _: Accepted) -> None:
    """Work a cheap rule out for every follower, and keep the result of those who accept."""
    for i in range(whole_runs(block.size)):
        old = block.state[i]
        accepted, gap, density = _meeting(block.offset[i], block.in_cell, drawn, i, terms)
        new = physics.interact(old, drawn.state[i], gap, density, terms.parameter)
        block.new_state[i] = choose(accepted, new, old)


@inline
def meet_sparingly(block: Block, drawn: Partners, terms: Terms, packed: Accepted) -> None:
    """The same for a costly rule: pack those who accept, and work it out for them alone."""
    follower, own, partner, gap, density = packed
    _mark_accepted(block, drawn, terms, gap, density)
    meetings = find_marked(drawn.luck, 0, block.size, follower, 0)
    for k in range(meetings):
        own[k], partner[k] = block.state[follower[k]], drawn.state[follower[k]]
    _interact(packed, meetings, terms.parameter)
    meet_nobody(block)
    for k in range(meetings):
        block.new_state[follower[k]] = own[k]


@wide
def _mark_accepted(block: Block, drawn: Partners, terms: Terms, gap: Reals, density: Reals) -> None:
    """The marks take the place of the luck."""
    for i in range(whole_runs(block.size)):
        accepted, gap[i], density[i] = _meeting(block.offset[i], block.in_cell, drawn, i, terms)
        drawn.luck[i] = CELL if accepted else 0


@wide
def _interact(packed: Accepted, meetings: int, parameter: float) -> None:
    follower, own, partner, gap, density = packed
    for k in range(whole_runs(meetings)):
        i = follower[k]
        own[k] = physics.interact(own[k], partner[k], gap[i], density[i], parameter)


@inline
def meet_nobody(block: Block) -> None:
    for i in range(whole_runs(block.size)):
        block.new_state[i] = block.state[i]


@wide
def move(block: Block, terms: Terms) -> None:
    """A loop of its own: after a meeting's divisions, the processor would wait for each speed."""
    for i in range(whole_runs(block.size)):
        speed = unit_range(physics.speed(block.new_state[i]))
        block.new_offset[i] = block.offset[i] + np.int32(fused(speed, terms.stride, terms.dither))


@inline
def _meeting(
    offset: np.uint32, in_cell: int, drawn: Partners, i: int, terms: Terms
) -> tuple[bool, float, float]:
    """Does follower i accept its partner? Also their gap, and the density in the partner's cell."""
    ahead = 0.0 if physics.own_cell else np.float64(np.int32(drawn.ahead[i]))
    others = np.float64(in_cell - 1 if physics.own_cell else np.int32(drawn.others[i]))
    within, unit = np.float64(np.int32(drawn.offset[i] - offset)), terms.dx / CELL
    gap = within * unit if physics.own_cell else fused(within, unit, ahead * terms.dx)
    # A cell is picked whatever it holds, so kinetic sampling weighs it by its vehicles here.
    weight = others if physics.kinetic else choose(others > 0.0, 1.0, terms.least_weight)
    kernel = physics.kernel_of_class(terms.which, gap, terms.eta)
    # Luck is read with a sign, as only such integers are quick to convert.
    lucky = np.int32(drawn.luck[i]) < fused(2.0**32 * terms.chance * weight, kernel, -(2.0**31))
    accepted = lucky & is_below(gap, terms.eta)
    return accepted, gap, (others + (ahead == 0.0)) * terms.density_of_one
