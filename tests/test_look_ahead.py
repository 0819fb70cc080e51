"""The fast sums over the road ahead against plain ones in extended precision."""

import numpy as np
import pytest
from support import macro_case, solved

from mpi_traffic import StoppedEarly, simulate
from mpi_traffic.compiled.calls import Program
from mpi_traffic.macro import look_ahead
from mpi_traffic.macro.reconstruction import NODES

KINDS = {
    "constant": look_ahead.RunningSums,
    "linear": look_ahead.RunningSums,
    "quadratic": look_ahead.RunningSums,
    "exp(-20*y)": look_ahead.FourierSums,
    "where(0.03 < y < 0.06, 0, 1)": look_ahead.FourierSums,
}


def averager(shape, reach, cells, nodes=2):
    kernel = macro_case("nonlocal-speed", {"density": 1}, 1, {"kernel.shape": shape}).look_ahead
    return look_ahead.averager(kernel.weights(0.1 / reach, nodes=NODES[nodes]), cells)


def averages(average, values):
    found = np.empty((len(values), values.shape[2] - average.reach + 1))
    Program(average.calls(np.pad(values, [(0, 0), (0, 0), (0, 2)]), 0, found)).run()
    return found


@pytest.mark.parametrize("nodes", NODES)
@pytest.mark.parametrize("reach", [7.5, 150.4, 700, 3000])
@pytest.mark.parametrize("shape", KINDS)
def test_sums_do_not_drift_and_are_zero_where_nobody_is_ahead(shape, reach, nodes):
    cells = 100_003
    average = averager(shape, reach, cells, nodes)
    assert isinstance(average, KINDS[shape] if reach > 100 else look_ahead.PlainSums)
    values = np.random.default_rng(1).random((2, nodes, cells + average.reach))
    values[:, :, 50_001 : 51_000 + average.reach] = 0.0
    found = averages(average, values)
    assert not found[:, 50_001:51_001].any()
    assert found[:, 51_000 + average.reach].all()
    faces = [*range(0, cells, 1499), 50_000, 51_001, cells]
    weights = average.weights.astype(np.longdouble)
    plain = [(values[:, :, j : j + average.reach] * weights).sum(axis=(1, 2)) for j in faces]
    assert np.abs(found[:, faces] - np.transpose(plain)).max() < 1e-12


@pytest.mark.parametrize("shape", KINDS)
def test_the_bits_do_not_depend_on_the_block_at_which_a_rank_begins(shape):
    average = averager(shape, 333.3, 20_001)
    values = np.random.default_rng(2).random((2, 2, 20_001 + average.reach))
    whole, first, stop = averages(average, values), average.block, 3 * average.block
    part = averages(average, values[:, :, first : stop + average.reach])
    np.testing.assert_array_equal(part, whole[:, first : stop + 1])


@pytest.mark.parametrize("shape", ["linear", "exp(-20*y)"])
def test_a_platoon_on_an_empty_road_sends_nothing_ahead_of_the_free_speed(shape):
    """Model 1 divides two averages, so round-off in them would show as a speed."""
    settings = {"kernel.shape": shape, "kernel.eta": 0.3, "model.speed": "1 - rho"}
    platoon = {"breaks": [-0.5, 0], "density": [0, 0.5, 0]}
    found = solved(macro_case("nonlocal-flux", platoon, 0.1, settings))
    x = np.linspace(-1, 1, 2000, endpoint=False)
    assert not found["density"][x < -0.501].any()
    assert found["density"][x > 0.13].max() < 1e-12
    assert 0.49 < np.nanmin(found["speed"]) < np.nanmax(found["speed"]) <= 1.001


@pytest.mark.parametrize("shape", ["linear", "exp(-20*y)"])
def test_the_fast_sums_give_the_same_bits_after_a_restart(shape):
    def case(more=None):
        settings = {"kernel.shape": shape, "kernel.eta": 0.3, "model.speed": "1 - rho"}
        initial = {"density": "0.5 + 0.4*sin(pi*x)"}
        return macro_case("nonlocal-flux", initial, 0.05, settings | (more or {}), scheme="weno")

    with pytest.raises(StoppedEarly):
        simulate(case({"checkpoint.wall_time": 1e-9}), resume=True)
    assert simulate(case(), resume=True).equals(simulate(case(), output="whole.h5"))
