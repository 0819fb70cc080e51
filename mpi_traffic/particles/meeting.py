"""The innermost loops: followers accept their partners or not, interact, and move.

They work on whole runs, so also on a few slots past a block's end, whose results nobody reads.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals, Words
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.elementary import is_below, unit_range
from mpi_traffic.compiled.intrinsics import choose, fused
from mpi_traffic.compiled.jit import inline, wide
from mpi_traffic.particles.crossing import find_marked
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.partners import BLOCK, Partners, whole_runs


class Terms(NamedTuple):
    """The numbers that all meetings and moves of a sweep share."""

    dx: float
    eta: float
    parameter: float  # the rule's a or λ
    density_of_one: float  # the density of a cell that holds one vehicle
    least_weight: float  # of a cell of partners: 1 if an empty one is met too, else 0
    chance: float  # of accepting a partner, per unit of B(y) and, in kinetic sampling, per vehicle
    stride: float  # how far speed 1 takes a vehicle, in units of offset
    dither: float  # in [0, 1): added to every move before it is rounded down to whole units


class Block(NamedTuple):
    """Consecutive followers of one cell."""

    size: int
    in_cell: int  # how many vehicles that cell holds
    offset: Words
    state: Reals
    new_offset: Words
    new_state: Reals


class Accepted(NamedTuple):
    """Work space for the accepted meetings of a block."""

    own: Reals
    partner: Reals
    gap: Reals
    density: Reals

    @classmethod
    def empty(cls) -> "Accepted":
        return cls(*np.zeros((len(cls._fields), BLOCK)))


@wide
def meet_and_move(block: Block, drawn: Partners, terms: Terms, _: Accepted) -> None:
    """Work a cheap rule out for every follower, and keep the result of those who accept."""
    for i in range(whole_runs(block.size)):
        offset, old = block.offset[i], block.state[i]
        accepted, gap, density = _meeting(offset, block.in_cell, drawn, i, terms)
        new = physics.interact(old, drawn.state[i], gap, density, terms.parameter)
        state = choose(accepted, new, old)
        block.new_state[i], block.new_offset[i] = state, _moved(offset, state, terms)


@inline
def meet_sparingly_and_move(block: Block, drawn: Partners, terms: Terms, packed: Accepted) -> None:
    """The same for a costly rule: pack those who accept, and work it out for them alone."""
    own, partner, gap, density = packed
    marks, chosen = drawn.luck, drawn.ahead
    for i in range(whole_runs(block.size)):
        accepted, gap[i], density[i] = _meeting(block.offset[i], block.in_cell, drawn, i, terms)
        marks[i] = CELL if accepted else 0
    meetings = find_marked(marks, 0, block.size, chosen, 0)
    for k in range(meetings):
        at = chosen[k]
        own[k], partner[k] = block.state[at], drawn.state[at]
        gap[k], density[k] = gap[at], density[at]
    _interact(packed, meetings, terms.parameter)
    for k in range(meetings):
        drawn.state[chosen[k]] = own[k]
    for i in range(whole_runs(block.size)):
        state = choose(marks[i] != 0, drawn.state[i], block.state[i])
        block.new_state[i], block.new_offset[i] = state, _moved(block.offset[i], state, terms)


@wide
def _interact(packed: Accepted, meetings: int, parameter: float) -> None:
    own, partner, gap, density = packed
    for k in range(whole_runs(meetings)):
        own[k] = physics.interact(own[k], partner[k], gap[k], density[k], parameter)


@inline
def move(block: Block, terms: Terms) -> None:
    for i in range(whole_runs(block.size)):
        state = block.state[i]
        block.new_state[i], block.new_offset[i] = state, _moved(block.offset[i], state, terms)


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
    kernel = physics.kernel(gap, terms.eta)
    # Luck is read with a sign, as only such integers are quick to convert.
    lucky = np.int32(drawn.luck[i]) < fused(2.0**32 * terms.chance * weight, kernel, -(2.0**31))
    accepted = lucky & is_below(gap, terms.eta)
    return accepted, gap, (others + (ahead == 0.0)) * terms.density_of_one


@inline
def _moved(offset: np.uint32, state: float, terms: Terms) -> np.uint32:
    return offset + np.int32(fused(unit_range(physics.speed(state)), terms.stride, terms.dither))
