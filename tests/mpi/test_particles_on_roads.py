"""The same numbers on any ranks, with ends, ramps and detectors wherever the ranks may meet."""

import numpy as np
import pytest
from support import open_road

from mpi_traffic import StoppedEarly, simulate

pytestmark = pytest.mark.mpi

# A detector on every face and ramps over most cells, so that every bound of a rank meets some.
ROAD = {
    "model.speed": "(1 - rho)*(1 - (0.8 < x < 0.9)*(t % 0.2 < 0.1))",
    "upstream.flow": "0.2*(t < 0.3)",
    "downstream.density": "0.5*t",
    "ramp": [
        {"start": 0, "end": 0.7, "flow": "0.1*(1 - rho)"},
        {"start": 0.333, "end": 1, "flow": 0.02},
        {"start": 0.05, "end": 1, "share": 0.3},
    ],
    "output.detectors": np.linspace(0, 1, 101),
    "output.every": 0.25,
}
FOLLOWERS = {
    "model": {"kind": "follow-the-leader", "lambda": 0.5, "epsilon": 1e-3},
    "initial": {"density": 0.4, "speed": "0.7 - 0.5*x", "spread": 0.1},
    "upstream": {"density": 0.2, "speed": 0.8, "spread": 0.1},
    "particles": {"count": 20_000, "sampling": "kinetic", "dx": 0.01, "dt": 0.004},
}
CASES = {
    "an empty start": {},
    "a halo past the end from several ranks": {"kernel.eta": 0.5},
    "several cells in a step": {"model.epsilon": 0.05},
    "fewer cells than ranks": {"kernel.eta": 0.25, "particles.dx": 0.25},
    "a ring": {"road.ends": "periodic", "upstream": None, "downstream": None},
    "followers": FOLLOWERS,
}


@pytest.mark.campaign("several cells in a step")
@pytest.mark.parametrize("name", CASES)
def test_every_number_is_identical(world, part, name):
    case = open_road(ROAD | CASES[name])
    on_part = simulate(case, part.comm, output=f"from-{world.rank - part.rank}.h5")
    assert on_part.equals(simulate(case, world.comm)) and on_part["particles/left"][-1] > 0


@pytest.mark.long
def test_resuming_on_other_ranks(world, part):
    settings = ROAD | {"model.epsilon": 0.02, "initial.density": 0.1}
    whole = simulate(open_road(settings), world.comm, output="whole.h5")
    hurried = open_road(settings | {"checkpoint.wall_time": 1e-9})
    for first_rank in [1, 3, 0, 3, 1]:
        if first_rank == world.rank - part.rank:
            with pytest.raises(StoppedEarly):
                simulate(hurried, part.comm, resume=True)
        world.barrier()
    assert simulate(open_road(settings), world.comm, resume=True).equals(whole)
