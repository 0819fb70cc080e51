"""Classes give the same numbers on any number of ranks."""

import pytest
from mixed import MEETINGS, busy_road, ring

from mpi_traffic import StoppedEarly, simulate

pytestmark = pytest.mark.mpi

PARTICLES = MEETINGS | {"particles.count": 50_000, "time.end": 0.25}
CASES = {
    "a busy road": lambda: busy_road({"time.end": 1.5}),
    "kinetic sampling and the grid": lambda: ring(
        "kinetic", PARTICLES | {"particles.sampling": "kinetic", "time.end": 0.05}, dx=0.005
    ),
    "a look-ahead wider than a rank": lambda: ring(
        settings={"time.end": 0.05, "class.trucks.eta": 0.6}, scheme="weno", dx=0.002
    ),
    "one truck": lambda: ring(settings=PARTICLES | {"class.trucks.share": 2e-5}, dx=0.02),
}


@pytest.mark.campaign("one truck")
@pytest.mark.parametrize("name", CASES)
def test_every_number_is_identical(world, part, name):
    case, own = CASES[name](), f"from-rank-{world.rank - part.rank}-on-{part.size}.h5"
    assert simulate(case, part.comm, output=own).equals(simulate(case, world.comm))


@pytest.mark.long
def test_resuming_on_other_ranks(world, part):
    whole = simulate(busy_road({"time.end": 1}), world.comm, output="whole.h5")
    if world.rank - part.rank == 1:
        with pytest.raises(StoppedEarly):
            simulate(busy_road({"time.end": 1, "checkpoint.wall_time": 0.1}), part.comm)
    world.barrier()
    assert simulate(busy_road({"time.end": 1}), world.comm, resume=True).equals(whole)
