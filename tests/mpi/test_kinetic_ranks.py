"""The kinetic model gives the same numbers on 1, 2, 3 and 7 ranks, and after a restart."""

import pytest
from common import paper_case

from mpi_traffic import load_case, simulate

pytestmark = pytest.mark.mpi

OPEN = {
    "road.ends": "open",
    "upstream.density": "0.5 + t",
    "output.detectors": [-1, 0.3],
    "ramp": [{"start": -0.5, "end": 0.2, "flow": 0.1}, {"start": 0, "end": 1, "share": 0.5}],
}
CASES = {
    "stiff, with a halo wider than the neighbour": ("optimal-speed", {"kernel.eta": 0.9}),
    "open, one cell each": ("optimal-speed", OPEN | {"macro.dx": 2 / 7, "model.epsilon": 1e-3}),
    "fewer cells than ranks": ("follow-the-leader", OPEN | {"macro.dx": 0.5}),
    "headways that outgrow the grid": ("headway", {"model.psi": "1.5*s", "model.epsilon": 0.05}),
}


@pytest.mark.campaign("fewer cells than ranks")
@pytest.mark.parametrize("name", CASES)
def test_every_number_is_identical(world, part, name):
    kind, settings = CASES[name]
    shared = {
        "particles": None,
        "macro": [{"model": "kinetic", "dx": 0.05, "states": 11}],
        "model.epsilon": 1e-4,
        "kernel.eta": 0.3,
        "output.every": 0.05,
        "output.speed_bins": 4,
        "time.end": 0.1,
    }
    case = load_case(paper_case(kind, "kinetic", 1, shared), settings)
    on_part = simulate(case, part.comm, output=f"from-{world.rank - part.rank}.h5")
    if part.size == 3:
        simulate(load_case(case, {"time.end": 0.05}), part.comm)
    world.barrier()
    assert simulate(case, world.comm, resume=True).equals(on_part)
