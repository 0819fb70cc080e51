"""The same queues and answers on any ranks, with a time step that follows the traffic."""

import numpy as np
import pytest
from roads import PARTICLES, motorway

from mpi_traffic import load_case, prepare, simulate

pytestmark = pytest.mark.mpi

MERGE = {
    "upstream": {"flow": "6500*(t < 60)", "queue": True},
    "initial.density": 40,
    "road.end": 1000,
    "ramp": [
        {"start": 0, "end": 400, "flow": "1500*(t < 60)", "queue": True, "meter": 1000},
        {"start": 380, "end": 600, "flow": 2000},
        {"start": 700, "end": 900, "share": 0.1},
    ],
    "time.end": 120,
    "output.every": 20,
}
ON_A_GRID = {"particles": None, "macro": [{"model": "kinetic", "dx": 100, "states": 6}]}
SOLVERS = [
    pytest.param({"macro.scheme": "upwind"}, id="lwr"),
    pytest.param(
        PARTICLES
        | {"macro.model": "nonlocal-speed", "particles.count": 2000, "model.epsilon": 0.5},
        id="particles",
    ),
    pytest.param(
        {"macro.model": "arz", "macro.pressure": 1, "macro.relaxation": 5},
        id="arz",
    ),
    pytest.param(PARTICLES | ON_A_GRID, id="kinetic"),
]


@pytest.mark.campaign("lwr")
@pytest.mark.parametrize("solver", SOLVERS)
def test_on_1_2_3_and_7_ranks_and_after_a_restart(world, part, solver):
    case = motorway(MERGE | solver)
    found = prepare(case, part.comm)()
    simulate(load_case(case, {"time.end": 60}), world.comm, output="r.h5")
    resumed = simulate(case, world.comm, output="r.h5", resume=True)
    for path, numbers in found.items():
        np.testing.assert_array_equal(resumed[path], numbers, path)
    group = case.models[0].group
    assert found[f"{group}/waiting"][3] > 10 and found[f"{group}/travel_time"][0] > 30
