import numpy as np
import pytest
from support import macro_case, solved

from mpi_traffic.macro.riemann import ArzWaves, Side

X = np.linspace(-1, 1, 2000, endpoint=False) + 0.0005


def arz(left, right, xi):
    return np.column_stack(ArzWaves(0.5, Side(*left), Side(*right)).at(np.array(xi)))


def test_arz_fan_and_contact():
    found = arz((0.8, 0.5), (0.2, 0.6), [0.099, 0.2, 0.301, 0.599, 0.601])
    np.testing.assert_allclose(found, [(0.8, 0.5), (0.7, 0.55), (0.6, 0.6), (0.6, 0.6), (0.2, 0.6)])


def test_arz_shock_and_contact():
    found = arz((0.2, 0.6), (0.8, 0.5), [0.399, 0.401, 0.499, 0.501])
    np.testing.assert_allclose(found, [(0.2, 0.6), (0.4, 0.5), (0.4, 0.5), (0.8, 0.5)])


def test_arz_vacuum_opens_behind_faster_traffic():
    found = arz((0.4, 0.2), (0.3, 0.7), [-0.001, 0.2, 0.401, 0.699, 0.701])
    np.testing.assert_allclose(found[:, 0], [0.4, 0.2, 0, 0, 0.3])


def test_lwr_fan_and_shock_on_the_ring():
    """For V = 1 − ρ: the fan ρ = (1 − x/t)/2, and a shock at speed 1 − 0.1 − 0.7 from x = −1."""
    jump = {"breaks": [0], "density": [0.7, 0.1]}
    found = solved(macro_case("lwr", jump, 0.5, {"model.speed": "1 - rho"}, scheme="exact"))
    expected = np.where(X < -0.9, 0.1, np.clip(0.5 - X, 0.1, 0.7))
    np.testing.assert_allclose(found["density"], expected, atol=1e-4)


def test_a_spike_narrower_than_a_cell_keeps_its_mass_and_place():
    jump = {"breaks": [0], "density": [0.8, 0.2], "speed": [0.8, 0.05]}
    density = solved(macro_case("arz", jump, 0.99, scheme="exact", pressure=4e-6))["density"]
    assert density.mean() == pytest.approx(0.5, rel=1e-9)
    assert X[density.argmax()] == pytest.approx(0.0495)
    assert density.max() * 0.001 == pytest.approx(0.8 * 0.75 * 0.99, rel=0.01)


def test_the_headway_goes_with_the_speed_up_to_a_vacuum():
    jump = {"breaks": [0], "density": [0.8, 0], "headway": 0.5}
    found = solved(macro_case("arz-headway", jump, 0.5, scheme="exact", pressure=0.5))
    assert np.nanmax(found["speed"]) == pytest.approx(1 / 3 + 0.4, abs=0.002)
    np.testing.assert_allclose(found["headway"] / (1 + found["headway"]), found["speed"], atol=1e-9)


def test_exact_is_refused_once_waves_meet(command):
    assert "waves meet at t = " in command("run", "pressure-speed", "--set=time.end=5", status=2)
