"""The grid in the state. f is the density of the vehicles at each of its nodes.

Vehicles whose state lies between two nodes are shared between them, which keeps mass and mean.
"""

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline
from mpi_traffic.problem.kinetic import KineticProblem

# A spread below this part of the nodes' spacing counts as none.
NARROW = 1e-5


def given_states(problem: KineticProblem) -> Reals:
    """The means and spreads of the traffic on the road, at its ends and on its ramps at t = 0."""
    road, data = problem.road, problem.road.initial
    ends = [end.at(0.0) for end in (road.upstream, road.downstream) if end]
    others = [(traffic.state, traffic.spread) for traffic in ends]
    others += [(ramp.lone_state, 0.0) for ramp in road.on_ramps if ramp.lone_state is not None]
    on_road = np.column_stack([data.state, data.spread])[data.density > 0]
    return np.vstack([on_road, *others]).T


def highest_given_state(problem: KineticProblem) -> float:
    """Where the nodes end at the start of a run."""
    if problem.driver.state == "speed":
        return 1.0
    return float(given_states(problem).sum(axis=0).max(initial=0)) or 1.0


class Nodes:
    """Evenly spaced states from 0 to `top`."""

    def __init__(self, problem: KineticProblem, top: float) -> None:
        self.top, self.count, self._driver = top, problem.states, problem.driver
        self.states = np.linspace(0, top, self.count)
        self.spacing = top / (self.count - 1)
        self.speeds = np.nan_to_num(problem.driver.speed(self.states))
        self._deposit = Compiled(_deposit)

    def deposit(self, f: Reals, rows: Integers, density: Reals, mean: Reals, spread: Reals) -> None:
        """Add to the given rows of f traffic whose states are uniform about their mean."""
        self._deposit(f, rows, density, mean / self.spacing, spread / self.spacing)

    def law(self, mean: float, spread: float) -> Reals:
        """f of such traffic at density 1."""
        f = np.zeros((1, self.count))
        self.deposit(f, np.zeros(1, np.int64), np.ones(1), np.array([mean]), np.array([spread]))
        return f[0]

    def taken_from(self, narrower: "Nodes", f: Reals) -> Reals:
        """f on these nodes, from f on those of a grid with a lower top."""
        moved = np.zeros_like(f)
        for state, column in zip(narrower.states, f.T, strict=True):
            moved += column[:, None] * self.law(state, 0.0)
        return moved

    def speed_error(self, states: Reals) -> float:
        """The most by which sharing between two nodes changes the speed near any of `states`."""
        below = (states / self.spacing).astype(int).clip(0, self.count - 2)
        halfway = np.nan_to_num(self._driver.speed(self.states[below] + 0.5 * self.spacing))
        shared = 0.5 * (self.speeds[below] + self.speeds[below + 1])
        return float(np.abs(halfway - shared).max(initial=0))

    def histogram(self, f: Reals, bins: int) -> Reals:
        """f as a density in the speed on [0, 1]. A node stands for the states nearest to it."""
        bounds = np.append(self.states - 0.5 * self.spacing, self.top).clip(0)
        speeds = np.nan_to_num(self._driver.speed(bounds))
        inner_edges, found = np.arange(1, bins) / bins, np.zeros((len(f), bins))
        for node, column in enumerate(f.T):  # No matrix product: it would round by the rank.
            low, high = sorted(speeds[node : node + 2])
            below = ((inner_edges - low) / max(high - low, 1e-100)).clip(0, 1)
            found += column[:, None] * np.diff(below, prepend=0, append=1) * bins
        return found


@inline
def between(position: float, nodes: int) -> tuple[int, float]:
    """The node below a position, in units of the spacing, and the share of the node above it."""
    inside = min(position, nodes - 1.0) if position > 0.0 else 0.0
    below = min(int(inside), nodes - 2)
    return below, inside - below


def _deposit(f: Reals, rows: Integers, density: Reals, mean: Reals, spread: Reals) -> None:
    nodes = f.shape[1]
    for k in range(len(rows)):
        low, high = max(mean[k] - spread[k], 0.0), min(mean[k] + spread[k], nodes - 1.0)
        if high - low < NARROW:
            below, share = between(mean[k], nodes)
            f[rows[k], below] += density[k] * (1.0 - share)
            f[rows[k], below + 1] += density[k] * share
            continue
        for below in range(int(low), min(int(high) + 1, nodes - 1)):
            start, stop = max(low - below, 0.0), min(high - below, 1.0)
            amount, share = density[k] * (stop - start) / (high - low), 0.5 * (start + stop)
            f[rows[k], below] += amount * (1.0 - share)
            f[rows[k], below + 1] += amount * share
