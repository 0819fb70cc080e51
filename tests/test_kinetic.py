"""The kinetic equation on a grid, against exact values, its limit and the particles."""

import math

import numba
import numpy as np
import pytest
from common import kinetic_grid, paper_case
from support import solved

from mpi_traffic import InputError, StoppedEarly, TrafficError, load_case, simulate
from mpi_traffic.analysis.distances import averaged, l1
from mpi_traffic.analysis.distribution import distribution
from mpi_traffic.kinetic import implicit
from mpi_traffic.loading import unused

KINDS = ("optimal-speed", "follow-the-leader", "headway")
WAVE = "0.5 + 0.3*sin(pi*x)"


def grid_case(kind, epsilon, end, settings=None, cells=100, states=21):
    """The paper's data at η = 0.1."""
    table = {"model": "kinetic", "dx": 2 / cells, "states": states}
    keys = {"particles": None, "macro": [table], "kernel.eta": 0.1, "model.epsilon": epsilon}
    return load_case(paper_case(kind, "kinetic", 1, keys | {"time.end": end}), settings)


def data(kind, density, state, spread):
    carried = "headway" if kind == "headway" else "speed"
    given = {"density": density, carried: state, "spread": spread, "breaks": None}
    return {f"initial.{key}": value for key, value in given.items()}


def final(case):
    return kinetic_grid(case, case.time.end).profiles()


@pytest.mark.campaign("optimal-speed-settings0-0.255")
@pytest.mark.parametrize(
    ("kind", "settings", "rate"),
    [
        # In units of ρB₀/ε. The speeds start about V = 0.5, and Ψ = λs makes the headways linear.
        ("optimal-speed", {"model.a": 0.3, "model.speed": "1 - rho"}, 0.3 * (2 - 0.3) / 2),
        ("follow-the-leader", {"model.lambda": 0.3}, 0.3 * (1 - 0.3)),
        ("headway", {"model.lambda": 0.3, "model.psi": "lam*s", "model.speed": "s"}, 1 - 0.3),
    ],
)
def test_the_variance_of_uniform_traffic_decays_at_its_exact_rate(kind, settings, rate):
    end = 2 / (rate * 0.5 * 0.05 / 0.01)
    found = final(grid_case(kind, 0.01, end, settings | data(kind, 0.5, 0.5, 0.5), 20, 101))
    print(f"{kind}: variance off by {found['speed_variance'][0] * 12 * math.exp(2) - 1:.2%}")
    np.testing.assert_allclose(found["speed_variance"], math.exp(-2) / 12, rtol=0.005)
    np.testing.assert_allclose(found["speed"], 0.5, rtol=1e-12)


@pytest.mark.long
def test_free_streaming():
    """Each speed carries its own copy of the wave, and their mean is a sinc."""
    kind = "follow-the-leader"
    case = grid_case(kind, 1e30, 1, data(kind, WAVE, 0.5, 0.4), 200, 81)
    x = case.grid(0.01).centres
    exact = 0.5 + 0.3 * np.sin(np.pi * (x - 0.5)) * np.sinc(0.4) * np.sinc(0.005)
    error = l1(final(case)["density"], exact, 2)
    print(f"free streaming: L1 {error:.1e}")
    assert error < 2e-4


@pytest.mark.campaign("follow-the-leader-0.001")
@pytest.mark.parametrize(
    ("kind", "epsilon"),
    [*((kind, 1e-3) for kind in KINDS[1:]), *(("optimal-speed", e) for e in (1e-4, 1e-5, 1e-9))],
)
def test_second_order_in_x_whatever_epsilon(kind, epsilon):
    smooth = data(kind, WAVE, "0.5 + 0.1*cos(pi*x)", 0.2)
    coarse, middle, fine = (
        final(grid_case(kind, epsilon, 0.3, smooth, cells))["density"] for cells in (50, 100, 400)
    )
    order = math.log2(l1(coarse, fine, 2) / l1(middle, fine, 2))
    print(f"{kind}, ε = {epsilon:g}: order {order:.2f}")
    # At 10⁻⁴ the three grids straddle the change from implicit to explicit meetings.
    assert order > (1.6 if epsilon == 1e-4 else 1.8)


@pytest.mark.parametrize("epsilon", [1e-2, 2e-5])
@pytest.mark.parametrize("kind", KINDS)
def test_rough_data_keep_their_mass_and_sign(kind, epsilon):
    rough = data(kind, [1, 0, 0.3, 1e-9], [1, 0.5, 0.02, 0.9], [0, 0, 0.02, 0.1])
    case = grid_case(kind, epsilon, 0.4, rough | {"initial.breaks": [-0.5, -0.3, 0.4]})
    solver = kinetic_grid(case)
    while solver.time < 0.4:
        solver.step(0.4)
        assert solver.f.min() >= 0
    assert solver.f.sum() * 0.02 == pytest.approx(case.mass, rel=1e-13)


@pytest.mark.long
def test_the_step_of_optimal_speed_ignores_epsilon_and_its_limit_is_model_1():
    times = []
    for epsilon in (1e-2, 1e-9):
        case = grid_case("optimal-speed", epsilon, 1, cells=400)
        solver = kinetic_grid(case)
        times.append([solver.step(1) or solver.time for _ in range(300)])
    assert times[0] == times[1]
    limit = solved(load_case(case, {"macro": [{"model": "nonlocal-flux"}]}))["density"]
    distance = l1(averaged(final(case)["density"], 200), limit, 2)
    print(f"ε = 1e-9: L1 to Model 1 {distance:.4f}")
    assert distance < 0.004


@pytest.mark.parametrize("dt", [1e-3, 1.0, 1e3])
def test_the_implicit_step_solves_its_linear_system(dt):
    random = np.random.default_rng(0)
    rates, f = random.random((7, 7)) * (random.random((7, 7)) < 0.6), random.random(7)
    expected = np.linalg.solve(np.eye(7) + dt * (np.diag(rates.sum(axis=1)) - rates.T), f)
    implicit.solve.py_func(rates, dt, 0, 7, 2, np.zeros((3, 7)), f)
    np.testing.assert_allclose(f, expected, rtol=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_particles_solve_the_same_equation(kind):
    particles = {"count": 100_000, "sampling": "kinetic", "placement": "stratified"}
    particles |= {"dt": 1e-3, "dx": 0.005}
    settings = {"particles": particles, "output.dx": 0.05, "output.speed_bins": 5}
    tree = simulate(grid_case(kind, 2e-3, 0.5, settings, 200, 41)).isel(time=-1)
    # Meetings are few, so the noise is nearly that of independent vehicles: 0.94 ± 0.11 of it.
    assert tree["comparison/kinetic/l1_density"] < 1.4 * tree["comparison/kinetic/noise"]
    f = tree["macro/kinetic/distribution"].values
    np.testing.assert_allclose(f.mean(axis=1), tree["macro/kinetic/density"])
    histogram = tree["particles/distribution"].values
    assert np.abs(f.reshape(40, 5, 5).mean(axis=1) - histogram).mean() < 0.04


@pytest.mark.long
def test_the_grid_follows_growing_headways():
    """With Ψ = 1.5s a meeting overshoots, but keeps the mean."""
    kind, settings = "headway", {"model.psi": "1.5*s", "model.lambda": 1}
    case = grid_case(kind, 0.05, 1, settings | data(kind, 0.5, 5, 0.1), 10, 401)
    solver = kinetic_grid(case, 1)
    assert solver.nodes.top > 5.1 and "outgrew the grid" in solver.cautions()[0]
    assert solver.f.sum() * 0.2 == pytest.approx(1, rel=1e-13)
    np.testing.assert_allclose(solver.profiles()["headway"], 5, rtol=1e-6)


@pytest.mark.parametrize(
    ("longest", "states", "cautioned"), [(2, 41, False), (100, 41, True), (100, 1001, False)]
)
def test_nodes_too_far_apart_for_the_shorter_headways_get_a_caution(longest, states, cautioned):
    settings = {"initial.headway": [0.55, longest], "initial.spread": 0}
    solver = kinetic_grid(grid_case("headway", 0.05, 1, settings, 10, states))
    error = abs(solver.profiles()["speed"][0] - 0.55 / 1.55)
    assert ("raise macro.states" in "".join(solver.cautions())) == (error > 0.005) == cautioned


@numba.njit
def by_gap(speed, partner, gap, density, a):
    return speed + a * (1 - 10 * gap) * density * (partner - speed)


@pytest.mark.long
def test_a_rule_that_reads_the_gap_and_the_density():
    """The mean of 1 − y/η under the linear kernel is 2/3."""
    settings = {"model.speed": "1 - rho", **data("optimal-speed", 0.8, 0.9, 0)}
    tree = simulate(grid_case("optimal-speed", 0.01, 1, settings), rule=by_gap)
    rate = 0.5 * 2 / 3 * 0.8 * 0.8 * 0.05 / 0.02
    np.testing.assert_allclose(tree["macro/kinetic/speed"][-1], 0.2 + 0.7 / math.exp(rate), 0.015)


def test_a_rule_that_leaves_the_range_of_speeds_is_reported():
    with pytest.raises(TrafficError, match="a speed that is not allowed"):
        simulate(grid_case(KINDS[1], 0.01, 1), rule=lambda speed, b, c, d, e: speed + 0.1)


def open_road(kind, settings, end=6, epsilon=1e-4):
    keys = {"road.ends": "open", "output.every": end / 3, "output.detectors": [-0.8, 0.9]}
    tree = simulate(grid_case(kind, epsilon, end, keys | settings))["macro/kinetic"]
    mass = tree["density"].mean("x") * 2
    np.testing.assert_allclose(mass - mass[0], tree["entered"] - tree["left"], atol=1e-12)
    return tree.isel(time=-1)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_ramps_add_their_flow_and_take_their_share(kind):
    ramps = [{"start": -0.6, "end": -0.4, "flow": 0.05}, {"start": 0.1, "end": 0.35, "share": 0.3}]
    end = open_road(kind, data(kind, 0.2, 0.9, 0) | {"ramp": ramps}, end=12, epsilon=1e-3)
    before, after = end["detectors/flow"].values
    assert after == pytest.approx(0.7 * (before + 0.05), rel=1e-4)


def test_f_of_a_road_that_starts_empty_is_drawn_once_it_has_traffic():
    keys = {"road.ends": "open", "upstream.density": 0.3, "initial": {"density": 0}}
    case = grid_case("optimal-speed", 1e-3, 0.1, keys | {"output.speed_bins": 4}, cells=20)
    titles = [axes.get_title() for axes in distribution(simulate(case), -1).axes[:2]]
    assert titles == ["kinetic, t = 0.01", "kinetic, t = 0.1"]


@pytest.mark.long
def test_a_red_light_stops_the_traffic_and_the_queue_throttles_the_entrance():
    speed = "(1 - rho)*(1 - (x > 0)*(t > 1))"
    settings = data("optimal-speed", 0.4, None, 0) | {"model.speed": speed, "model.a": 1}
    end = open_road("optimal-speed", settings, end=15, epsilon=1e-8)
    assert end["detectors/flow"].max() < 1e-3
    assert end["density"].sel(x=slice(-0.9, -0.3)).values == pytest.approx(1, abs=0.03)


def test_units_change_nothing_but_the_scales():
    plain = grid_case("optimal-speed", 1e-3, 0.5, {"model.speed": "1 - rho"})
    settings = {
        "units": {"length": "km", "time": "h"},
        "model.top_speed": 100,
        "model.speed": "100 - rho/2",
        "model.epsilon": 1e-3 * 200 / 100,
        "initial.density": [160, 40],
        "initial.speed": [50, 60],
        "initial.spread": [50, 40],
        "time.end": 0.005,
    }
    real = simulate(load_case(plain, settings))["macro/kinetic"].isel(time=-1)
    expected = simulate(plain)["macro/kinetic"].isel(time=-1)
    for field, scale in (("density", 200), ("speed", 100), ("speed_variance", 100**2)):
        np.testing.assert_allclose(real[field], scale * expected[field].values, rtol=1e-6)


def test_a_restart_changes_nothing():
    settings = {"model.lambda": 10, "initial.headway": [0.1, 0.3], "initial.spread": 0.1}
    case = grid_case("headway", 1e-4, 0.1, settings | {"output.every": 0.05}, cells=20)
    whole = simulate(case, output="whole.h5")
    simulate(load_case(case, {"time.end": 0.05}))
    with pytest.raises(StoppedEarly):
        simulate(load_case(case, {"checkpoint.wall_time": 1e-9}), resume=True)
    assert simulate(case, resume=True).equals(whole)


@pytest.mark.long
def test_check_tells_the_cost_and_refuses_a_grid_too_large(command):
    words = ["check", "figure6a", '--set=macro=[{model="kinetic"}]', "--set=particles.count=10"]
    # Half a meeting at the rate ρB₀/2ε = 20,000 takes 1/32 of 0.4Δx.
    assert "32 times the steps that transport" in command(*words, "--set=model.epsilon=1e-7")
    printed = command(*words, "--set=macro.dx=2e-6", "--set=macro.states=10000", status=2)
    assert "macro.states = 10000 on 1,000,000 cells" in printed and "of memory" in printed


@pytest.mark.parametrize("key", ["model.kind", "model.epsilon", "model.a", "kernel.eta"])
def test_the_keys_of_the_rule_are_needed_and_used(key):
    assert unused.unused_keys(grid_case("optimal-speed", 1e-3, 1)) == []
    with pytest.raises(InputError, match=f"{key} is missing"):
        grid_case("optimal-speed", 1e-3, 1, {key: None})
