"""Between the speed that the second-order schemes carry and the headway that goes with it."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case

BISECTIONS = 52
FARTHEST = 1e6


def speed_of_state(case: Case, state: Reals) -> Reals:
    return case.speed_formula.clipped().at(state) if case.state == "headway" else state


def with_headway(case: Case, speed: Reals) -> dict[str, Reals]:
    """The speed and, for vehicles that carry one, the headway h with V(h) = speed, or NaN."""
    if case.state != "headway":
        return {"speed": speed}
    # Headways grow far beyond their start only at the edge of a vacuum.
    usual = np.full_like(speed, 2 * case.initial_data.state.max())
    low, high = np.zeros_like(speed), np.where(speed_of_state(case, usual) < speed, FARTHEST, usual)
    reached = speed_of_state(case, high) >= speed - 1e-9
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        too_slow = speed_of_state(case, middle) < speed
        low, high = np.where(too_slow, middle, low), np.where(too_slow, high, middle)
    return {"speed": speed, "headway": np.where(reached, 0.5 * (low + high), np.nan)}
