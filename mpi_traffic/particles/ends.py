"""The ends of an open road: who enters at its start, and who is seen beyond its end.

Both are made afresh for each sweep from their own random streams.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.jit import inline
from mpi_traffic.inlets import Inlets, admit_whole, book, ration
from mpi_traffic.particles.fleet import Fleet, Vehicles
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.particles import ParticleProblem

# The mean speed of a cell is taken from this many of its vehicles, which are in random order.
POLLED = 256
# The flow of the vehicles before the start is taken from this many of their states.
STATES_TRIED = 16
ROUND_OFF = 1e-9


# The vehicles of one class just before the start.
ENTERING = np.dtype(
    [
        ("seed", np.int64),
        ("demand", np.float64),  # a flow; infinite if all who reach the start want to enter
        ("density", np.float64),
        ("mean", np.float64),  # these three are of their states
        ("spread", np.float64),
        ("top", np.float64),
    ]
)


class Entrance:
    """On the rank with the first cell: `look` before a step, then `let_in` for each sweep."""

    def __init__(self, problem: ParticleProblem, inlets: Inlets) -> None:
        self._problem, self._driver, self._inlet = problem, problem.driver, inlets.entrance
        self._approaches = [
            Approach(each.road.upstream, each.driver, each.meetings, problem.grid)
            for each in problem.each_class
            if each.road.upstream
        ]
        self._density_of_one = problem.vehicle_mass / problem.grid.dx
        self._sizes = np.array(problem.road.sizes)
        parts = Physics(**problem.driver.functions)
        self._enter, self._mean_speed = Compiled(_enter, parts, True), Compiled(_mean_speed, parts)
        self._entering = np.zeros(len(self._approaches), ENTERING)

    def look(self, fleet: Fleet, time: float) -> None:
        """Work out what enters, from the road ahead. The fleet's halo must be up to date."""
        is_waiting = any(self._inlet["waiting"].tolist())
        for k, each in enumerate(self._problem.each_class):
            approach = self._approaches[k]
            given = approach.traffic(time, is_waiting)
            own_speed = float(self._driver.speed(np.array(given.state)))
            speed = self._speed(approach, given, own_speed, fleet, time)
            state = given.state if speed == own_speed else self._driver.state_with(np.array(speed))
            spread = given.spread * (speed / own_speed if speed < own_speed else 1)
            states = float(state), spread, self._driver.top_state
            self._entering[k] = each.seed, given.most_flow, approach.density(given, time), *states

    def _speed(
        self, approach: Approach, given: Traffic, own: float, fleet: Fleet, time: float
    ) -> float:
        cells = len(approach.weights)
        densities = np.diff(fleet.starts[: cells + 1]) * self._density_of_one
        if self._problem.meetings.rule.meets_density:
            loads = fleet.loads(self._sizes, cells) * self._density_of_one
            return approach.asked_speed(given, densities, loads, self._problem.kinetic, time)
        if self._problem.kinetic:
            ahead = self._mean_speed(fleet.vehicles, approach.weights, own)
            return approach.followers_speed(given, densities, own, ahead)
        return own

    def most_arrivals(self, duration: float) -> int:
        """Of one class in one sweep."""
        densest = max(self._entering["density"].tolist())
        return math.ceil(densest * duration / self._problem.vehicle_mass) + 1

    def let_in(self, progress: NDArray, inbox: NDArray) -> None:
        """Fill the `inbox`, and note in the `progress` how many are arriving."""
        self._enter(progress, self._entering, self._inlet, self._problem.vehicle_mass, inbox)


class Exit:
    """Fills the cells of a halo that lie past the end. `look` comes first in each step."""

    def __init__(self, problem: ParticleProblem) -> None:
        self._problem, self._fill = problem, Compiled(_fill)
        self._ends = [each.downstream for each in problem.road.each_class if each.downstream]
        self.look(0.0, 0)

    def look(self, time: float, sweep: int) -> None:
        self._beyond, self._sweep = [end.at(time) for end in self._ends], sweep
        dx, mass = self._problem.grid.dx, self._problem.vehicle_mass
        self._per_cell = [beyond.density * dx / mass for beyond in self._beyond]
        self.fullest = sum(map(math.ceil, self._per_cell))

    def count(self, counts: Integers) -> None:
        """Fill in [cell, class] for the first cells past the end."""
        for k, each in enumerate(self._problem.each_class):
            luck = random.even(each.seed, self._sweep)
            counts[:, k] = np.diff(np.floor(self._per_cell[k] * np.arange(len(counts) + 1) + luck))

    def fill(self, fleet: Fleet, cells: int) -> None:
        """The last `cells` of the fleet's halo, whose edges are in place."""
        _, state, spread, _ = self._beyond[0]  # No rule with classes reads a partner's state.
        span = fleet.span(len(fleet.starts) - 1 - cells, -1)
        seed, top = self._problem.seed, self._problem.driver.top_state
        self._fill(seed, self._sweep, state, spread, top, fleet.offset[span], fleet.state[span])


@inline
def _state(word: np.uint64, mean: float, spread: float, top: float) -> float:
    """From the lower half of random bits."""
    return min(max(mean + spread * (np.int32(word) / 2.0**31), 0.0), top)


def _enter(
    progress: NDArray, entering: NDArray, inlet: NDArray, vehicle_mass: float, inbox: NDArray
) -> None:
    at = progress[0]
    per_flow = at.duration / vehicle_mass
    for k in range(len(inlet)):
        before = entering[k]
        room = before.density * _speeds(before)[0]
        inlet[k].demand = before.demand if before.demand < np.inf else room
        inlet[k].room = room * per_flow * (1 + ROUND_OFF)
    if entering[0].demand < np.inf:  # Given densities leave each class its own room.
        ration(inlet, per_flow)
    for k in range(len(inlet)):
        key = random.stream(entering[k].seed, at.number, 0, Purpose.ENTER.value)
        at.arriving[k] = admit_whole(inlet[k], per_flow, random.uniform(key))
        _make_travellers(key, entering[k], at.stride, inbox[k, : at.arriving[k]])
    book(inlet, at.duration)


@inline
def _speeds(before: Any) -> tuple[float, float]:
    """The mean and the highest."""
    mean = fastest = 0.0
    for k in range(STATES_TRIED):
        state = before.mean + before.spread * ((2 * k + 1) / STATES_TRIED - 1)
        speed = physics.speed(min(max(state, 0.0), before.top))
        mean, fastest = mean + speed / STATES_TRIED, max(fastest, speed)
    return mean, max(fastest, physics.speed(min(before.mean + before.spread, before.top)))


@inline
def _make_travellers(key: np.uint64, before: Any, stride: float, travellers: NDArray) -> None:
    """They enter at even times, and the faster a state is, the more often it comes."""
    fastest, draws = _speeds(before)[1], 0
    for k in range(len(travellers)):
        while True:
            draws += 1
            word = random.bits(key, draws)
            state = _state(word, before.mean, before.spread, before.top)
            if random.uniform(word) * fastest <= physics.speed(state):
                break
        along = (k + random.uniform(random.bits(key, 0))) / len(travellers)
        travellers[k]["offset"] = np.uint32(along * physics.speed(state) * stride)
        travellers[k]["state"] = state


def _fill(
    seed: int, sweep: int, mean: float, spread: float, top: float, offset: NDArray, state: Reals
) -> None:
    key = random.stream(seed, sweep, 0, Purpose.BEYOND.value)
    for k in range(len(offset)):
        word = random.bits(key, k)
        offset[k], state[k] = word >> np.uint64(33), _state(word, mean, spread, top)


def _mean_speed(vehicles: Vehicles, weights: Reals, if_nobody: float) -> float:
    """Of the first cells, each counted by its weight and its vehicles. There is one class."""
    total = speeds = 0.0
    for cell in range(len(weights)):
        first, count = vehicles.edges[cell], vehicles.edges[cell + 1] - vehicles.edges[cell]
        for slot in range(first, first + min(count, POLLED)):
            weight = weights[cell] * count / min(count, POLLED)
            total += weight
            speeds += weight * physics.speed(vehicles.state[slot])
    return speeds / total if total > 0.0 else if_nobody
