"""The same numbers on 1, 2, 3 and 7 ranks, in the cases that break naive rings."""

import numpy as np
import pytest
from common import paper_case, particles, take_steps
from support import small

from mpi_traffic import StoppedEarly, simulate
from mpi_traffic.models.laws import LAWS
from mpi_traffic.particles.halo import MOST_IN_A_PARCEL

pytestmark = pytest.mark.mpi

KINETIC = {"particles.sampling": "kinetic", "model.epsilon": 1e-3}
FIRST_ORDER = [{"model": model} for model in LAWS if not model.startswith(("arz", "kinetic"))]
PILE = {"initial.breaks": [0, 0.01], "initial.density": [0.25, 50, 0.25], "initial.spread": 0.05}
CASES = {
    "partners in runs": ("figure3a", {"particles.count": 300_000, "time.end": 0.1}),
    "bounds that move far": ("figure3a", {"time.end": 1.5, "macro.dx": 0.05}),
    "halo wider than the neighbour": ("sampling-cell", {"kernel.eta": 0.7}),
    "kinetic halo wider than the neighbour": ("large-eta", {"kernel.eta": 0.7, **KINETIC}),
    "halo that reaches its owner": ("figure3a", {"kernel.eta": 2, "particles.dx": 0.1, **KINETIC}),
    "several ranks in a step": (
        "figure6a",
        {"model.epsilon": 0.9, "time.end": 2, "output.every": 1},
    ),
    "fewer cells than ranks": ("figure7a", {"kernel.eta": 0.5, "macro.dx": 0.5, "output.dx": 0.5}),
    "one cell": ("figure3a", {"kernel.eta": 2, "macro.dx": 2}),
    "ranks without vehicles": ("figure3a", {"particles.count": 3, "initial.density": [0.8, 0]}),
    "bins across cells and ranks": ("figure8b", {"output.dx": 2 / 37, "output.speed_bins": 7}),
    "half in one cell": ("figure10", {**PILE, "initial.speed": [0.8, 0.05, 0.05]}),
    "kinetic headways, stratified": ("figure8b", {**KINETIC, "particles.placement": "stratified"}),
    "measured profile": ("measured", {"model.speed": None}),
    "every first-order model": ("figure4b", {"macro": FIRST_ORDER}),
}


def name_for(world, team):
    return f"from-rank-{world.rank - team.rank}-on-{team.size}.h5"


@pytest.mark.campaign("bounds that move far", "halo wider than the neighbour")
@pytest.mark.parametrize("name", CASES)
def test_every_number_is_identical(world, part, name):
    case = small(CASES[name][0], {"output.every": 0.1} | CASES[name][1])
    on_part = simulate(case, part.comm, output=name_for(world, part))
    on_all = simulate(case, world.comm)
    assert (on_part.attrs["ranks"], on_all.attrs["ranks"]) == (part.size, world.size)
    assert on_part.equals(on_all)
    vehicles = on_all["particles/density"] * case.output_grid.dx / case.vehicle_mass
    assert (vehicles.round().sum("x") == case.particles.count).all()
    for model in on_all["macro"].children.values():
        np.testing.assert_allclose(model["density"].mean("x") * 2, case.mass, rtol=1e-13)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["optimal-speed", "follow-the-leader"])
def test_full_cells_whose_outflows_differ_widely(world, part, kind):
    """Where a rank's first cell empties fast, a sweep comes closest to overwriting its partners."""
    random = np.random.default_rng(1)
    for _ in range(5):
        settings = {
            "kernel.eta": 0.05,
            "model.epsilon": 0.05,
            "initial.breaks": np.linspace(-1, 1, 9)[1:-1],
            "initial.density": random.choice([0.1, 0.9, 1.0], 8),
            "initial.speed": random.choice([0.1, 0.9], 8),
            "initial.spread": 0.1,
        }
        case = paper_case(kind, "cell", 150_000, settings)
        few, many = (particles(case, team, until=0.3).profiles() for team in (part, world))
        np.testing.assert_equal(few, many)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["optimal-speed", "follow-the-leader"])
def test_a_halo_of_pieces_that_fit_a_parcel_and_others_that_do_not(world, part, kind):
    settings = KINETIC | {"kernel.eta": 0.5, "particles.dx": 0.02}
    case = paper_case(kind, "kinetic", 8 * MOST_IN_A_PARCEL, settings)
    few, many = (particles(case, team, until=0.3).profiles() for team in (part, world))
    np.testing.assert_equal(few, many)


@pytest.mark.long
@pytest.mark.parametrize("name", ["figure3a", "large-eta"])
def test_resuming_on_other_ranks_and_in_the_other_hdf5_mode(world, part, name, monkeypatch):
    """With a parallel h5py, checkpoints pass from mpio to serial and back."""
    settings = {"output.every": 0.1, "macro.dx": 0.05}
    whole = simulate(small(name, settings), world.comm, output="whole.h5")
    hurried = small(name, settings | {"checkpoint.wall_time": 1e-9})
    for turn, first_rank in enumerate([1, 3, None, 0, 3]):
        monkeypatch.setenv("MPI_TRAFFIC_HDF5", "serial" if turn % 2 else "")
        team = world if first_rank is None else part
        if first_rank in (None, world.rank - part.rank):
            with pytest.raises(StoppedEarly):
                simulate(hurried, team.comm, resume=True)
        world.barrier()
    assert simulate(small(name, settings), world.comm, resume=True).equals(whole)


@pytest.mark.long
def test_bounds_follow_the_traffic(world):
    solver = particles(paper_case("optimal-speed", "cell", 50_000, {"particles.dx": 0.002}), world)
    while solver.time < 0.4:
        solver.step(0.4)
        assert solver.fleet.count <= 1.15 * 50_000 / world.size
    assert solver.transfer.rebalances > 0


def test_cell_sampling_sends_no_pickles_and_few_collectives(world, monkeypatch):
    solver = particles(paper_case("follow-the-leader", "cell", 50_000), world)
    monkeypatch.setattr(world, "collect", None)
    before = world.sent.collectives
    for _ in range(100):
        solver.step(1)
    assert world.sent.collectives - before <= 10
    assert world.sent.messages <= 100 + 4 * solver.transfer.rebalances


def test_a_step_that_no_cell_can_shorten_takes_two_messages_and_no_collective(world):
    solver = particles(paper_case("follow-the-leader", "kinetic", 50_000, KINETIC), world)
    before = world.sent
    take_steps(solver, 100)
    looks = world.sent.collectives - before.collectives
    assert looks <= 25  # At the balance; one for each step would be 100 more.
    assert 200 <= world.sent.messages - before.messages <= 200 + 4 * solver.transfer.rebalances
