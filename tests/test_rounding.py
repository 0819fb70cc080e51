"""Positions are whole numbers, yet moves of any size add up to speed times time."""

import numpy as np
import pytest

from mpi_traffic import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.stepping import Stopwatch

UNIT = 100 / 2**31  # of position, in cells 100 wide
STEPS = 2000


@pytest.mark.parametrize("units_per_step", [0, 0.01, 0.43, 0.5, 0.7, 1.3, 1000.4])
def test_a_platoon_moves_at_its_speed_however_short_the_step(units_per_step):
    dt = 1e-6 if units_per_step < 10 else 1e-4
    platoon = {
        "macro": [],
        "model": {"kind": "follow-the-leader", "epsilon": 1, "lambda": 0.5},
        "kernel": {"eta": 100},
        "road": {"start": 0, "end": 200},
        "initial": {"breaks": [0.1], "density": [1, 0], "speed": units_per_step * UNIT / dt},
        "particles": {"count": 100, "placement": "stratified", "dt": dt},
        "time": {"end": STEPS * dt},
    }
    case = load_case(platoon)
    solver = ParticleSolver(case.particle_model.problem, Team(None), Stopwatch())
    before = solver.state().arrays["offset"].rows.astype(np.int64)
    while solver.time < case.time.end:
        solver.step(case.time.end)
    moved = solver.state().arrays["offset"].rows - before
    assert solver.steps == STEPS
    # The golden sequence errs by the logarithm of the steps, where dice would err by their root.
    assert np.abs(moved - units_per_step * STEPS).max() <= (5 if units_per_step else 0)
