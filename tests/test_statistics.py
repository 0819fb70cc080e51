import math

import numpy as np
import pytest

from mpi_traffic.analysis import distances, statistics


@pytest.mark.parametrize(
    ("freedom", "tabulated"), [(1, 12.706), (2, 4.303), (7, 2.365), (120, 1.98)]
)
def test_students_factor(freedom, tabulated):
    assert statistics.student_factor(freedom) == pytest.approx(tabulated, abs=1e-3)


def test_the_margin_of_a_fitted_order_covers_the_truth_19_times_in_20():
    random, x = np.random.default_rng(1), np.geomspace(1, 100, 5)
    fits = [statistics.fit_power_law(x, x**-0.5 * random.lognormal(0, 0.1, 5)) for _ in range(2000)]
    assert np.mean([abs(f.order + 0.5) < f.margin for f in fits]) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("bias", [0.0, 3.0])
def test_bias_is_told_from_noise(bias):
    errors = bias + np.random.default_rng(1).normal(size=(8, 20_000))
    parts = statistics.split_error(errors, length=1)
    assert parts.bias == pytest.approx(bias, abs=0.02)
    assert parts.noise == pytest.approx(math.sqrt(2 / math.pi), abs=0.01)


def test_averaging_onto_a_grid_that_does_not_line_up():
    np.testing.assert_allclose(distances.averaged(np.array([3.0, 0, 6]), 2), [2, 4])
    np.testing.assert_allclose(distances.averaged(np.array([2.0, 4]), 3), [2, 3, 4])


def test_distances_and_noise_of_the_papers_data():
    density = np.repeat([0.8, 0.2], 100)
    particles = {"density": density, "speed": np.full(200, 0.5)}
    model = {"density": np.full(2, 0.5), "speed": np.array([0.6, np.nan])}
    found = distances.compare(particles, model, 2, 10**6)
    assert found == pytest.approx((0.6, 0.08, 0.0107), abs=1e-4)
