"""The particle method against analytic rates and against the plain NumPy reference."""

import math

import numpy as np
import partner_law
import pytest
from common import KINDS, SAMPLINGS, paper_case, particles
from support import vehicles

from mpi_traffic.analysis.distances import l1, noise_level
from mpi_traffic.particles.sampling import Sampling

UNIFORM = {"initial.breaks": [], "initial.density": 0.5, "initial.spread": 0.3}
SPEED_AT_HALF = math.tanh(1 / 1.5) / math.tanh(1)
# Few and many vehicles per cell: partners are drawn one by one, or in runs.
CELL_LOADS = {"one by one": (200_000, 0.001), "in runs": (200_000, 0.02)}


def uniform(kind, sampling, count, settings):
    state = "initial.headway" if kind == "headway" else "initial.speed"
    return paper_case(kind, sampling, count, UNIFORM | {state: 0.4} | settings)


def share_that_interacts(case):
    """In one step. No two vehicles start in the same state."""
    solver = particles(case)
    before = vehicles(solver)[1]
    solver.step(math.inf)
    return 1 - np.isin(vehicles(solver)[1], before).mean()


def four_sigma(count):
    return 4 * 0.5 / math.sqrt(count)


@pytest.mark.parametrize(("count", "dx"), CELL_LOADS.values(), ids=CELL_LOADS)
@pytest.mark.parametrize("cells", [1, 3])
def test_share_that_interacts_in_algorithm_1(count, dx, cells):
    case = uniform("optimal-speed", "cell", count, {"kernel.eta": cells * dx, "particles.dx": dx})
    expected = cells / (2 * (cells + 1))
    assert share_that_interacts(case) == pytest.approx(expected, abs=four_sigma(count))


@pytest.mark.parametrize(("count", "dx"), CELL_LOADS.values(), ids=CELL_LOADS)
def test_share_that_interacts_in_algorithm_2(count, dx):
    case = uniform("follow-the-leader", "cell", count, {"kernel.eta": dx})
    assert share_that_interacts(case) == pytest.approx(1 / 3, abs=four_sigma(count))


def test_a_shortened_step_scales_its_probability():
    case = uniform("follow-the-leader", "cell", 200_000, {"particles.dt": 2.5e-4})
    assert share_that_interacts(case) == pytest.approx(1 / 12, abs=four_sigma(200_000))


def test_the_window_survives_rounding():
    case = paper_case("optimal-speed", "cell", 10, {"kernel.eta": 0.3, "particles.dx": 0.1})
    assert Sampling.of(case.particle_model.problem).window == 4


@pytest.mark.long
@pytest.mark.parametrize(("count", "dx"), CELL_LOADS.values(), ids=CELL_LOADS)
def test_kinetic_relaxation_rate_of_the_mean_speed(count, dx):
    epsilon = 0.5 * 0.5 * (4 * dx / 2) / 2  # so that aρB₀/2ε = 1
    settings = {"kernel.eta": 4 * dx, "model.epsilon": epsilon, "particles.dt": 0.004}
    speeds = vehicles(particles(uniform("optimal-speed", "kinetic", count, settings), until=1))[1]
    rate = -math.log((SPEED_AT_HALF - speeds.mean()) / (SPEED_AT_HALF - 0.4))
    assert rate == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("count", "dx"), CELL_LOADS.values(), ids=CELL_LOADS)
def test_kinetic_follow_the_leader_keeps_the_mean_and_damps_the_variance(count, dx):
    epsilon = 0.3 * 0.7 * 0.5 * (4 * dx / 2)  # so that λ(1 − λ)ρB₀/ε = 1
    settings = {"kernel.eta": 4 * dx, "model.epsilon": epsilon, "particles.dt": 0.004}
    case = uniform("follow-the-leader", "kinetic", count, settings | {"model.lambda": 0.3})
    speeds = vehicles(particles(case, until=1))[1]
    assert speeds.mean() == pytest.approx(0.4, abs=0.002)
    assert -math.log(speeds.var() / (0.6**2 / 12)) == pytest.approx(1, rel=0.02)


@pytest.mark.long
def test_a_lone_vehicle_keeps_its_place_over_a_million_steps():
    settings = {"model.epsilon": 1e-6, "initial.speed": 1 / 3, "initial.spread": 0}
    settings["kernel.eta"] = 0.5  # Wide cells make the steps cheap, and the rounding coarser.
    solver = particles(paper_case("follow-the-leader", "cell", 1, settings))
    (start,), _ = vehicles(solver)
    while solver.time < 1:
        solver.step(1)
    (end,), (speed,) = vehicles(solver)
    assert solver.steps == 10**6 and speed == 1 / 3
    assert abs((end - start) % 2 - 1 / 3) < 0.01 / 1000


def test_slow_relaxation_settles_on_the_optimal_speed():
    """With the whole road as one cell, all vehicles meet the same density."""
    settings = {"model.a": 1e-3, "kernel.eta": 2, "model.epsilon": 1e-5}
    speeds = vehicles(particles(uniform("optimal-speed", "cell", 50, settings), until=0.7))[1]
    assert np.abs(speeds - SPEED_AT_HALF).max() < 1e-6


@pytest.mark.long
@pytest.mark.parametrize("psi", ["3*s", "3*s**1.000001"], ids=["cheap", "costly"])
def test_an_interaction_that_would_make_a_headway_negative_is_discarded(psi):
    """s' = s + 3(s* − s) is negative if s* < 2s/3: for a third of all pairs uniform on [0, 1]."""
    settings = {"model.psi": psi, "initial.headway": 0.5, "initial.spread": 0.5}
    case = uniform("headway", "cell", 200_000, settings)
    assert share_that_interacts(case) == pytest.approx(2 / 9, abs=four_sigma(200_000))
    assert vehicles(particles(case, until=0.002))[1].min() >= 0


def test_a_step_longer_than_many_cells_moves_each_vehicle_once():
    settings = {"model.epsilon": 0.37, "initial.speed": 0.9, "initial.spread": 0}
    solver = particles(paper_case("follow-the-leader", "cell", 1000, settings))
    start = vehicles(solver)[0]
    solver.step(math.inf)
    np.testing.assert_allclose(
        np.sort(vehicles(solver)[0]), np.sort((start + 0.9 * 0.37) % 2), atol=1e-8
    )


BATCHED = {
    "a light that switches": (
        "optimal-speed",
        "cell",
        {"model.speed": "(1 - rho)*(t % 0.1 < 0.05)"},
    ),
    "a V that drifts": ("optimal-speed", "cell", {"model.speed": "1 - rho*t"}),
    "several sweeps in a step": ("follow-the-leader", "cell", {"model.epsilon": 0.025}),
    "a step that follows the traffic": ("follow-the-leader", "kinetic", {}),
}


@pytest.mark.campaign("several sweeps in a step")
@pytest.mark.parametrize("name", BATCHED)
def test_steps_give_the_same_however_many_are_taken_in_a_call(name):
    kind, sampling, settings = BATCHED[name]
    ends, calls = [], []
    for most in (1, 7, 10**6):
        solver, taken = particles(paper_case(kind, sampling, 20_000, settings)), []
        while solver.time < 0.3:
            taken.append(solver.step(0.3, most))
        assert 1 <= min(taken) <= max(taken) <= most and sum(taken) == solver.steps
        ends.append((solver.time, solver.steps, *vehicles(solver)))
        calls.append(len(taken))
    np.testing.assert_equal(ends[1:], ends[:-1])
    assert calls[-1] < calls[0]


def test_the_fullest_cell_bounds_every_step_though_it_is_not_always_looked_for():
    """Speeds fall to 0 along the road so that all vehicles meet, and hardly any brakes."""
    settings = {"initial.speed": "0.5 - 0.5*x", "initial.spread": 0, "model.lambda": 1e-6}
    settings |= {"model.epsilon": 5e-5, "particles.dt": 1e-3, "time.end": 2}
    solver, bounded = particles(uniform("follow-the-leader", "kinetic", 20_000, settings)), []
    while solver.time < 1.95:
        now, dt = solver.time, solver.sampling.time_step(solver.fleet.largest)
        solver.step(math.inf)
        assert solver.time == now + dt
        bounded.append(dt < 1e-3)
    assert not any(bounded[:1000]) and bounded[-1]


@pytest.mark.parametrize(
    ("placement", "low", "high"), [("random", 0.8, 1.2), ("stratified", 0, 0.1)]
)
def test_initial_vehicles_follow_the_formulas(placement, low, high):
    settings = {"initial.density": "0.5 + 0.4*sin(pi*x)", "initial.speed": "0.5 + 0.2*x"}
    case = uniform("optimal-speed", "cell", 200_000, settings | {"particles.placement": placement})
    found, x = particles(case).profiles(), case.output_grid.centres
    error = l1(found["density"], 0.5 + 0.4 * np.sin(np.pi * x), 2)
    assert low < error / noise_level(found["density"], 2, 200_000) < high
    assert np.abs(found["speed"] - 0.5 - 0.2 * x).mean() < 0.008
    assert found["speed_variance"].mean() == pytest.approx(0.6**2 / 12, rel=0.01)


def test_storage_stays_proportional_when_half_the_vehicles_share_a_cell():
    piled = {"initial.breaks": [0, 0.01], "initial.density": [0.25, 50, 0.25]}
    piled |= {"initial.speed": [0.8, 0.05, 0.05], "initial.spread": 0.05}
    solver = particles(paper_case("follow-the-leader", "cell", 100_000, piled), until=0.01)
    assert solver.fleet.largest > 45_000 and solver.count() == 100_000
    assert len(solver.fleet.state) < 3 * 100_000


@pytest.mark.long
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_mean_and_noise_are_those_of_the_numpy_reference(kind, sampling):
    case = partner_law.busy_case(kind, sampling, {"time.end": 0.1, "particles.count": 30_000})
    runs = np.array([partner_law.both_profiles(case, seed) for seed in range(24)])
    for field in range(2):
        found = partner_law.compare(runs[:, 0, field], runs[:, 1, field])
        assert found.p > 0.001
        assert abs(found.noise_ratio - 1) < 2 * found.margin


@pytest.mark.long
def test_that_comparison_notices_a_rate_that_is_a_third_off():
    cases = [
        partner_law.busy_case("optimal-speed", "cell", {"time.end": 0.1, "model.epsilon": epsilon})
        for epsilon in (0.01, 0.015)
    ]
    runs = [np.array([partner_law.both_profiles(c, seed) for seed in range(8)]) for c in cases]
    assert partner_law.compare(runs[0][:, 0, 1], runs[1][:, 1, 1]).p < 0.001
