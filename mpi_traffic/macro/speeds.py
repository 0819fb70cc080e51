"""The state that second-order models carry: that of newcomers, and the headway of a speed."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.problem.region import lone_state

BISECTIONS = 52
FARTHEST = 1e6


def lone_states(problem: MacroProblem) -> Reals:
    """For each cell, the state of those who join it from a ramp while it is empty."""
    states, initial = np.zeros(problem.grid.cells), problem.road.initial
    if problem.road.count_ramps:
        states[:] = np.interp(problem.grid.centres, initial.centres, initial.state)
    for ramp in problem.road.on_ramps:
        state = lone_state(ramp.lone_state, ramp.start, problem.driver)
        states[ramp.parts(problem.grid) > 0] = state
    return states


def join_with_state(own: Reals, joining: Reals, lone: Reals, source: Reals) -> None:
    """To be compiled. For fields (ρ, ρq): newcomers take the q of the traffic that they join."""
    for i in range(len(own)):
        source[i, 1] += joining[i] * (own[i, 1] / own[i, 0] if own[i, 0] > VACUUM else lone[i])


def with_headway(problem: MacroProblem, speed: Reals) -> dict[str, Reals]:
    """The speed and, for vehicles that carry one, the headway h with V(h) = speed, or NaN."""
    driver = problem.driver
    if driver.state != "headway":
        return {"speed": speed}
    # Headways grow far beyond their start only at the edge of a vacuum.
    usual = np.full_like(speed, 2 * problem.road.initial.state.max())
    low, high = np.zeros_like(speed), np.where(driver.speed(usual) < speed, FARTHEST, usual)
    reached = driver.speed(high) >= speed - 1e-9
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        too_slow = driver.speed(middle) < speed
        low, high = np.where(too_slow, middle, low), np.where(too_slow, high, middle)
    return {"speed": speed, "headway": np.where(reached, 0.5 * (low + high), np.nan)}
