"""Between the speed that the second-order schemes carry and the headway that goes with it."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.problem.macro import MacroProblem

BISECTIONS = 52
FARTHEST = 1e6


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
