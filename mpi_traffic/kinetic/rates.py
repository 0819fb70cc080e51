"""The compiled part of the meetings: in each cell, the rates at which vehicles change node.

Rows count from the first own cell, and go on into the halo ahead.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.elementary import unit_range
from mpi_traffic.compiled.jit import inline
from mpi_traffic.kinetic.implicit import solve
from mpi_traffic.kinetic.nodes import between

# A node with less than this part of its cell's vehicles, or of their partners, sits a stage out.
DORMANT = 1e-13
# Meetings per step up to which a stiff rule is explicit. From twice that it is wholly implicit.
EXPLICIT_MEETINGS = 0.19
NUMBERS_PER_BLOCK = 1024


class Encounters(NamedTuple):
    """All that decides who meets whom, and what comes of it."""

    weights: Reals  # [k]: the rate of meetings per density k cells ahead
    gaps: Reals  # [k]
    rho: Reals  # [row]
    offered: Reals  # [row, node]: the density of partners, by what the rule is given of them
    seen: Reals  # [cell, node]: the rate of meetings with such partners
    outcomes: Reals  # [partner's node, node]: the new state in spacings, unless physics.reads_gap
    spacing: float
    eta: float
    parameter: float


def tabulate(at: Encounters) -> None:
    for partner in range(len(at.outcomes)):
        for node in range(len(at.outcomes)):
            at.outcomes[partner, node] = _outcome(at, node, partner, 0.5 * at.eta, 1.0)


@inline
def _outcome(at: Encounters, node: int, partner: int, gap: float, density: float) -> float:
    new = physics.interact(node * at.spacing, partner * at.spacing, gap, density, at.parameter)
    return new / at.spacing


def offer_optimal_speeds(rho: Reals, load: Reals, places: Reals, offered: Reals) -> None:
    """Each cell's vehicles, as if they all drove at V of its load."""
    nodes = offered.shape[1]
    offered[:] = 0.0
    for row in range(len(rho)):
        below, share = between(unit_range(physics.V(load[row], places[row])) * (nodes - 1), nodes)
        offered[row, below], offered[row, below + 1] = rho[row] * (1.0 - share), rho[row] * share


def look_ahead(offered: Reals, weights: Reals, seen: Reals) -> None:
    """Summed in the same order in every cell, so the result does not depend on the ranks."""
    nodes, source, sums = seen.shape[1], offered.reshape(-1), seen.reshape(-1)
    for first in range(0, len(sums), NUMBERS_PER_BLOCK):
        block = sums[first : first + NUMBERS_PER_BLOCK]
        block[:] = 0.0
        for k in range(len(weights)):
            weight, ahead = weights[k], source[first + k * nodes :]
            for i in range(len(block)):
                block[i] += weight * ahead[i]


@inline
def _awake(amounts: Reals, total: float) -> tuple[int, int]:
    """The range of nodes outside which all are dormant."""
    low, stop = 0, len(amounts)
    while low < stop and not amounts[low] > DORMANT * total:
        low += 1
    while stop > low and not amounts[stop - 1] > DORMANT * total:
        stop -= 1
    return low, stop


@inline
def _total(amounts: Reals) -> float:
    total = 0.0
    for amount in amounts:
        total += amount
    return total


@inline
def _fill_rates(
    at: Encounters, cell: int, f: Reals, low: int, stop: int, rates: Reals
) -> tuple[float, float]:
    """rates[from, to] for the nodes low..stop-1, with the meetings that change nothing.

    Returns what each row adds up to, and how fast state is lost by holding vehicles on the grid.
    """
    nodes, total, lost = len(f), 0.0, 0.0
    rates[low:stop] = 0.0
    for k in range(len(at.weights) if physics.reads_gap else 1):
        partners = at.offered[cell + k] if physics.reads_gap else at.seen[cell]
        first, last = _awake(partners, _total(partners))
        for partner in range(first, last):
            rate = partners[partner] * (at.weights[k] if physics.reads_gap else 1.0)
            total += rate
            for node in range(low, stop):
                if physics.reads_gap:
                    new = _outcome(at, node, partner, at.gaps[k], at.rho[cell + k])
                else:
                    new = at.outcomes[partner, node]
                below, share = between(new, nodes)
                rates[node, below] += rate * (1.0 - share)
                rates[node, below + 1] += rate * share
                if not -1e-9 < new < nodes - 1.0 + 1e-9 and rate * f[node] > 0.0:
                    lost += rate * f[node] * (new - (nodes - 1.0) if new > 0.0 else np.inf)
    return total, lost


def meet_explicitly(
    at: Encounters, f: Reals, dt: float, rates: Reals, put_off: Reals, new: Reals
) -> tuple[float, float]:
    """Add Δt·Q(f)/ε to `new`, but for the part `put_off` of it that a stiff rule leaves.

    Returns the highest rate of meetings, and the most state lost in a cell, in density × spacings.
    """
    highest = most_lost = 0.0
    for cell in range(len(f)):
        own, result, now = f[cell], new[cell], 1.0
        if physics.meets_density:
            now = unit_range(2.0 - dt * _total(at.seen[cell]) / EXPLICIT_MEETINGS)
            put_off[cell] = 1.0 - now
        low, stop = _awake(own, at.rho[cell])
        if now == 0.0 or low == stop:
            continue
        rate, lost = _fill_rates(at, cell, own, low, stop, rates)
        highest, most_lost = max(highest, now * rate), max(most_lost, now * dt * lost)
        for node in range(low, stop):
            amount, row = now * dt * own[node], rates[node]
            result[node] -= amount * rate
            for to in range(len(row)):
                result[to] += amount * row[to]
    return highest, most_lost


def meet_implicitly(
    at: Encounters, f: Reals, dt: float, rates: Reals, put_off: Reals, work: Reals
) -> float:
    """An implicit Euler step, in place, of what was put off. Returns the most state lost."""
    most_lost = 0.0
    for cell in range(len(f)):
        own, seen = f[cell], at.seen[cell]
        if put_off[cell] == 0.0:
            continue
        low, stop = _awake(own, at.rho[cell])
        first, last = _awake(seen, _total(seen))
        if low == stop or first == last:
            continue
        # Vehicles meet many times in the step, so every node that they can reach takes part.
        reached = min(low, first), max(stop, last)
        while True:
            low, stop = reached
            most_lost = max(most_lost, dt * _fill_rates(at, cell, own, low, stop, rates)[1])
            reached = _reach(rates, low, stop)
            if reached == (low, stop):
                break
        solve(rates, put_off[cell] * dt, low, stop, (first + last) // 2, work, own)
    return most_lost


@inline
def _reach(rates: Reals, low: int, stop: int) -> tuple[int, int]:
    """The range of nodes, widened to all that a meeting leads to from within it."""
    first, last = low, stop
    for node in range(low, stop):
        row, elsewhere = rates[node], 0
        for to in range(len(row)):
            elsewhere += (row[to] > 0.0) & ((to < first) | (to >= last))
        if elsewhere:
            lowest, beyond = _awake(row, 0.0)
            first, last = min(first, lowest), max(last, beyond)
    return first, last
