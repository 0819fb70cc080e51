"""The ends of an open road: who enters at its start, and who is seen beyond its end.

Both are made afresh for each sweep from their own random streams.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import physics, random
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.jit import inline
from mpi_traffic.inlets import Inlets, admit_whole, book
from mpi_traffic.particles.crossing import TRAVELLER
from mpi_traffic.particles.fleet import Fleet, Vehicles
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.particles import ParticleProblem

# The mean speed of a cell is taken from this many of its vehicles, which are in random order.
POLLED = 256
# The flow of the vehicles before the start is taken from this many of their states.
STATES_TRIED = 16
ROUND_OFF = 1e-9


class Entering(NamedTuple):
    """The vehicles just before the start."""

    demand: float  # a flow; infinite if all who reach the start want to enter
    density: float
    mean: float  # these three are of their states
    spread: float
    top: float


class Entrance:
    """On the rank with the first cell: `look` before a step, then `arrivals` for each sweep."""

    def __init__(self, problem: ParticleProblem, end: End, inlets: Inlets) -> None:
        self._problem, self._driver, self._inlet = problem, problem.driver, inlets.entrance
        self._approach = Approach(end, problem.driver, problem.meetings, problem.grid)
        self._density_of_one = problem.vehicle_mass / problem.grid.dx
        parts = Physics(**problem.driver.functions)
        self._enter, self._mean_speed = Compiled(_enter, parts, True), Compiled(_mean_speed, parts)
        self._travellers = np.empty(0, TRAVELLER)

    def look(self, fleet: Fleet, time: float) -> None:
        """Work out what enters, from the road ahead. The fleet's halo must be up to date."""
        approach, is_waiting = self._approach, bool(self._inlet["waiting"][0] > 0)
        given = approach.traffic(time, is_waiting)
        own_speed = speed = float(self._driver.speed(np.array(given.state)))
        densities = np.diff(fleet.edges[: len(approach.weights) + 1]) * self._density_of_one
        if self._problem.meetings.rule.meets_density:
            speed = approach.asked_speed(given, densities, self._problem.kinetic, time)
        elif self._problem.kinetic:
            ahead = self._mean_speed(fleet.vehicles, approach.weights, own_speed)
            speed = approach.followers_speed(given, densities, own_speed, ahead)
        state = given.state if speed == own_speed else self._driver.state_with(np.array(speed))
        spread = given.spread * (speed / own_speed if speed < own_speed else 1)
        density = approach.density(given, time)
        self._entering = Entering(
            given.most_flow, density, float(state), spread, self._driver.top_state
        )

    def arrivals(self, sweep: int, stride: float, duration: float) -> NDArray:
        problem = self._problem
        per_flow = duration / problem.vehicle_mass
        if (most := math.ceil(self._entering.density * per_flow) + 1) > len(self._travellers):
            self._travellers = np.empty(2 * most, TRAVELLER)
        arguments = (self._entering, self._inlet, duration, per_flow, stride, self._travellers)
        return self._travellers[: self._enter(problem.seed, sweep, *arguments)]


class Exit:
    """Fills the cells of a halo that lie past the end. `look` comes first in each step."""

    def __init__(self, problem: ParticleProblem, end: End) -> None:
        self._problem, self._end = problem, end
        self._fill = Compiled(_fill)
        self.look(0.0, 0)

    def look(self, time: float, sweep: int) -> None:
        self._beyond, self._sweep = self._end.at(time), sweep
        self.per_cell = self._beyond.density * self._problem.grid.dx / self._problem.vehicle_mass

    def counts(self, cells: int) -> Integers:
        """Of the first `cells` cells past the end."""
        totals: Reals = self.per_cell * np.arange(cells + 1) + random.even(
            self._problem.seed, self._sweep
        )
        return np.diff(np.floor(totals)).astype(np.int64)

    def fill(self, fleet: Fleet, cells: int) -> None:
        """The last `cells` of the fleet's halo, whose edges are in place."""
        _, state, spread, _ = self._beyond
        span = fleet.span(len(fleet.edges) - 1 - cells, -1)
        seed, top = self._problem.seed, self._problem.driver.top_state
        self._fill(seed, self._sweep, state, spread, top, fleet.offset[span], fleet.state[span])


@inline
def _state(word: np.uint64, mean: float, spread: float, top: float) -> float:
    """From the lower half of random bits."""
    return min(max(mean + spread * (np.int32(word) / 2.0**31), 0.0), top)


def _enter(
    seed: int,
    sweep: int,
    before: Entering,
    entrance: NDArray,
    dt: float,
    per_flow: float,
    stride: float,
    travellers: NDArray,
) -> int:
    """They enter at even times, and the faster a state is, the more often it comes."""
    key, inlet = random.stream(seed, sweep, 0, Purpose.ENTER.value), entrance[0]
    mean_speed = fastest = 0.0
    for k in range(STATES_TRIED):
        state = before.mean + before.spread * ((2 * k + 1) / STATES_TRIED - 1)
        speed = physics.speed(min(max(state, 0.0), before.top))
        mean_speed, fastest = mean_speed + speed / STATES_TRIED, max(fastest, speed)
    fastest = max(fastest, physics.speed(min(before.mean + before.spread, before.top)))
    room, shift = before.density * mean_speed, random.uniform(key)
    inlet.demand = before.demand if before.demand < np.inf else room
    entering, draws = admit_whole(inlet, room * per_flow * (1 + ROUND_OFF), per_flow, shift), 0
    book(inlet, dt)
    for k in range(entering):
        while True:
            draws += 1
            word = random.bits(key, draws)
            state = _state(word, before.mean, before.spread, before.top)
            if random.uniform(word) * fastest <= physics.speed(state):
                break
        along = (k + random.uniform(random.bits(key, 0))) / entering
        travellers[k]["offset"], travellers[k]["state"] = (
            np.uint32(along * physics.speed(state) * stride),
            state,
        )
    return entering


def _fill(
    seed: int, sweep: int, mean: float, spread: float, top: float, offset: NDArray, state: Reals
) -> None:
    key = random.stream(seed, sweep, 0, Purpose.BEYOND.value)
    for k in range(len(offset)):
        word = random.bits(key, k)
        offset[k], state[k] = word >> np.uint64(33), _state(word, mean, spread, top)


def _mean_speed(vehicles: Vehicles, weights: Reals, if_nobody: float) -> float:
    """Of the first cells, each counted by its weight and its vehicles."""
    total = speeds = 0.0
    for cell in range(len(weights)):
        first, count = vehicles.edges[cell], vehicles.edges[cell + 1] - vehicles.edges[cell]
        for slot in range(first, first + min(count, POLLED)):
            weight = weights[cell] * count / min(count, POLLED)
            total += weight
            speeds += weight * physics.speed(vehicles.state[slot])
    return speeds / total if total > 0.0 else if_nobody
