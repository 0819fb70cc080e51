"""The macroscopic solvers on real roads: ends, limits, lights and ramps against exact values."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import finished, macro_case, solved

from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.lookup import Lookup
from mpi_traffic.models.laws import LAWS
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Stopwatch

SCHEMES = [(m, s) for m in LAWS.keys() - {"kinetic"} for s in LAWS[m].schemes if s != "exact"]
SCHEMES.sort()
LEAST_ORDER = {"upwind": 0.85, "muscl": 1.8, "weno": 4.5}
OPEN = {"road.ends": "open", "model.speed": "1 - rho"}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)


def exponential(length):
    return {"kernel.shape": f"exp(-y/{length})", "kernel.eta": 30 * length}


def averaged(function, grid):
    return function(grid.centres[:, None] + 0.5 * grid.dx * NODES) @ WEIGHTS / 2


def any_road(model, scheme, density, end, settings, state=0.5, **options):
    """An open road. Second-order models have one state at the start and at both ends."""
    initial, settings = {"density": density}, {"road.ends": "open"} | settings
    if LAWS[model].carries_state:
        name = LAWS[model].state or "speed"
        initial[name] = state
        if model == "arz-cell":
            settings |= {"model.lambda": 0.5, "model.epsilon": 0.01}
        else:
            options = {"pressure": 0.5} | options
        settings |= {f"{key.split('.')[0]}.{name}": state for key in settings if "stream." in key}
    else:
        settings = OPEN | settings
    return macro_case(model, initial, end, settings, scheme=scheme, **{"dx": 0.02} | options)


def unaccounted(case, solver):
    tally, mass = solver.tally(), solver.profiles()["density"].mean() * case.road.length
    entered = tally.came[0] + tally.joined.sum()
    left = tally.went[-1] + tally.turned_off.sum()
    return abs(case.mass + entered - left - mass) / (case.mass + entered)


@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize("model", ["nonlocal-density", "nonlocal-speed"])
def test_travelling_wave(model, scheme):
    """From a = 0.3 to b = 0.6, where x/ℓ = 2 ln(W − a) − ln(b − W) is a quadratic in W = ⟨ρ⟩."""
    wave = "0.18/(0.6 - 0.6/(1 + sqrt(1 + 1.2*exp(-x/0.02))))"

    def exact(x):
        return 0.18 / (0.6 - 0.6 / (1 + np.sqrt(1 + 1.2 * np.exp(-(x - 0.1 * 0.3) / 0.02))))

    errors = []
    for dx in (1 / 200, 1 / 400):
        case = any_road(model, scheme, wave, 0.3, exponential(0.02), dx=dx)
        errors.append(np.abs(solved(case)["density"] - averaged(exact, case.grid(dx))).sum() * dx)
    order = math.log2(errors[0] / errors[1])
    print(f"travelling wave, {model}, {scheme}: L1 {errors[1]:.1e}, order {order:.2f}")
    assert order > LEAST_ORDER[scheme]


def before_a_limit(x):
    """Model 3's steady density at x/ℓ < 0, where V = k(1 − ρ) has k = 1 | 0.5 and ρ₊ = 0.25."""
    flow, beyond = 0.09375, 0.375
    low, high = np.sort(np.roots([1, -1, flow]))

    def place(u):
        return (high * np.log(high - u) - low * np.log(u - low)) / (high - low)

    slow, fast = np.full_like(x, beyond), np.full_like(x, high)
    for _ in range(48):
        u = 0.5 * (slow + fast)
        near = place(u) - place(beyond) > x
        slow, fast = np.where(near, u, slow), np.where(near, fast, u)
    return flow / u


@pytest.mark.campaign("upwind")
@pytest.mark.parametrize("scheme", LEAST_ORDER)
def test_steady_flow_into_a_speed_limit(scheme):
    quoted = before_a_limit(np.array([-0.5, -1, -2]))
    np.testing.assert_allclose(quoted, [0.173162, 0.141794, 0.117779], atol=1e-6)
    settings = exponential(0.04) | {
        "model.speed": "where(x < 0, 1, 0.5)*(1 - rho)",
        "road.end": 0.2,
        "upstream.flow": 0.09375,
        "downstream.density": 0.25,
    }
    errors = []
    for dx in (1 / 200, 1 / 400):
        case = any_road("nonlocal-speed", scheme, "where(x < 0, 0.105, 0.25)", 4, settings, dx=dx)
        exact = averaged(lambda x: before_a_limit(x / 0.04), case.grid(dx))
        errors.append(np.abs(solved(case)["density"] - exact).sum() * dx)
    order = math.log2(errors[0] / errors[1])
    print(f"speed limit, {scheme}: L1 {errors[1]:.1e}, order {order:.2f}")
    assert order > min(LEAST_ORDER[scheme], 1.8)  # The density has a kink at the limit.
    assert errors[1] < {"upwind": 5e-4, "muscl": 5e-5, "weno": 5e-5}[scheme]


@pytest.mark.long
@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize("red", ["(0 < x < 0.1)", "(0.001 < x < 0.002)"])
def test_a_light_that_is_green_for_less_than_a_step_releases_a_quarter_of_that_time(scheme, red):
    """Also one that is shorter than a cell."""
    light = f"(1 - rho)*(1 - {red}*(1 - (0.31 < t < 0.311)))"
    case = any_road("lwr", scheme, "x < 0", 0.5, {"model.speed": light})
    assert finished(case).tally().came[50] == pytest.approx(0.001 / 4, rel=1e-9)


@pytest.mark.parametrize("scheme", LEAST_ORDER)
def test_a_green_light_releases_a_quarter_of_the_time(scheme):
    came = finished(any_road("lwr", scheme, "x < 0", 0.8, {})).tally().came
    assert came[50] == pytest.approx(0.8 / 4, rel=1e-4 if scheme == "weno" else 1e-12)


@pytest.mark.long
@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize(
    ("speed", "capacity"),
    [
        ("where(x < 0, 1, 0.5)*(1 - rho)", 1 / 8),
        ("1 - rho/where(x < 0, 1, 0.6)", 0.15),
        # Slow and wide after fast and narrow: the two critical densities are far apart.
        ("where(x < 0.004, 1 - rho, min(0.1, 0.1*(3/rho - 1)))", 0.15),
    ],
)
def test_a_bottleneck_passes_its_capacity_and_its_queue_grows(scheme, speed, capacity):
    settings = {"model.speed": speed, "upstream.density": 0.4, "downstream.density": 0}
    solver = finished(any_road("lwr", scheme, "0.4*(x < 0)", 2, settings, dx=0.01))
    queue = 0.5 + math.sqrt(0.25 - capacity)
    tail = 2 * (capacity - 0.24) / (queue - 0.4)
    density = solver.profiles()["density"]
    assert solver.tally().came[100] == pytest.approx(2 * capacity, rel=1e-3)
    assert density[90] == pytest.approx(queue, abs=1e-3)
    assert -1 + 0.01 * np.argmax(density > 0.5 * (0.4 + queue)) == pytest.approx(tail, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["muscl", "weno"])
def test_a_speed_that_changes_smoothly_in_place_and_time_keeps_the_order(scheme):
    def density(dx):
        speed = "(0.8 + 0.1*sin(pi*x) + 0.1*sin(9*t))*(1 - rho/(1.2 + 0.2*cos(7*t)))"
        settings = {"model.speed": speed, "road.ends": "periodic"}
        return solved(any_road("lwr", scheme, "0.5 + 0.2*sin(pi*x)", 0.3, settings, dx=dx))

    coarse, middle, fine = (density(dx)["density"] for dx in (1 / 40, 1 / 80, 1 / 160))
    gaps = [
        np.abs(a - b.reshape(-1, 2).mean(1)).mean() for a, b in ((coarse, middle), (middle, fine))
    ]
    assert math.log2(gaps[0] / gaps[1]) > LEAST_ORDER[scheme]


def series(times, values):
    return Formula.of_table("t", Lookup(times, values, is_linear=True))


@pytest.mark.parametrize("model", ["lwr", "arz", "nonlocal-flux", "nonlocal-speed", "arz-nonlocal"])
def test_a_stretch_of_a_long_ring_is_an_open_road_with_the_ring_at_its_ends(model):
    """A hump drives in. Only a local model gets one from ahead too: a reservoir is uniform."""
    hump = "0.3 + 0.15*exp(-(5*(x + 0.5))**2)"
    hump += "" if LAWS[model].looks_ahead else " + 0.55*exp(-(2*(x - 1.6))**2)"
    speed = "0.7 - 0.1*exp(-(5*(x + 0.5))**2)" if LAWS[model].looks_ahead else f"0.8 - 0.7*({hump})"
    long = {"road.ends": "periodic", "road.start": -2, "road.end": 4}
    errors = []
    for cells in (100, 200):
        case = any_road(model, "muscl", hump, 1, long, speed, dx=1 / cells)
        ring = case.macro_models[0].solver(Team(None), Stopwatch())
        times, seen = np.linspace(0, 1, 4 * cells + 1), []
        for time in times:
            while ring.time < time:
                ring.step(time)
            fields = np.array([*ring.profiles().values()])
            seen.append([fields[:, k - 1 : k + 1].mean(1) for k in (2 * cells, 3 * cells)])
        short = {"road.start": 0, "road.end": 1}
        case = any_road(model, "muscl", hump, 1, short, speed, dx=1 / cells)
        problem = case.macro_models[0].problem
        ends = {
            name: replace(end, density=series(times, rho), state=series(times, u))
            for (name, end), (rho, u) in zip(
                {"upstream": problem.road.upstream, "downstream": problem.road.downstream}.items(),
                np.transpose(seen, (1, 2, 0)),
                strict=True,
            )
        }
        case.macro_models[0].problem = replace(problem, road=replace(problem.road, **ends))
        road = case.macro_models[0].solver(Team(None), Stopwatch())
        while road.time < 1:
            road.step(1)
        errors.append(np.abs(road.profiles()["density"] - fields[0, 2 * cells : 3 * cells]).mean())
        assert np.ptp(fields[0, 2 * cells : 3 * cells]) > 0.05
    print(f"stretch of a ring, {model}: L1", np.array(errors))
    assert errors[1] < min(0.6 * errors[0], 3e-4)


@pytest.mark.campaign("arz-muscl", "nonlocal-density-muscl", "nonlocal-speed-weno")
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
def test_ramps_change_a_steady_flow_by_their_flow_and_share(model, scheme):
    ramps = [{"start": -0.71, "end": -0.5, "flow": 0.02}, {"start": 0.1, "end": 0.33, "share": 0.3}]
    settings = {"ramp": ramps, "upstream.density": 0.1, "downstream.density": 0.1}
    case = any_road(model, scheme, 0.1, 20, settings, dx=0.04)
    solver = finished(case)
    assert unaccounted(case, solver) < 1e-13
    before = solver.tally()
    while solver.time < 21:
        solver.step(21)
    flow, stayed = solver.tally().came - before.came, solver.tally().stayed - before.stayed
    assert flow[20] - flow[3] == pytest.approx(0.02, rel=1e-4)
    assert flow[45] / flow[20] == pytest.approx(0.7, rel=1e-4)
    profiles = solver.profiles()
    np.testing.assert_allclose(stayed / 0.04, profiles["density"], rtol=5e-3)
    if LAWS[model].carries_state:
        assert np.ptp(profiles["speed"]) < 1e-9


@pytest.mark.campaign("arz-muscl", "arz-cell-upwind", "arz-headway-upwind")
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
def test_a_road_starts_empty_and_empties(model, scheme):
    ramps = [
        {"start": -0.2, "end": 0, "flow": "0.05*(t < 0.5)"},
        {"start": 0.5, "end": 0.52, "share": 1},
    ]
    settings = {"upstream.density": "0.2*(0.1 < t < 1)", "downstream.density": 0, "ramp": ramps}
    case = any_road(model, scheme, 0, 14, settings, dx=0.04)
    solver = finished(case)
    tally, density = solver.tally(), solver.profiles()["density"]
    assert tally.joined.sum() == pytest.approx(0.025, rel=1e-12)
    assert tally.came[0] > 0.05
    assert density.min() >= 0
    assert density.max() < 1e-6
    assert tally.went[-1] < 0.02 * tally.turned_off.sum()
    assert unaccounted(case, solver) < 1e-13


@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize("model", ["lwr", "nonlocal-density", "nonlocal-speed", "nonlocal-flux"])
def test_a_jam_throttles_the_inflow_which_never_passes_the_demand(model, scheme):
    case = any_road(model, scheme, 0, 1, {"upstream.flow": 0.2, "downstream.density": 0.9}, dx=0.04)
    solver = finished(case)
    assert 0.19 < solver.tally().came[0] <= 0.2 * (1 + 1e-14)
    came = []
    for time in (29, 30):
        while solver.time < time:
            solver.step(time)
        came.append(solver.tally().came[0])
    density = solver.profiles()["density"]
    assert came[1] - came[0] == pytest.approx(0.09, abs=0.002) or model != "lwr"
    assert came[1] - came[0] < 0.1
    assert density.max() < 0.91


@pytest.mark.campaign("upwind", "muscl")
@pytest.mark.parametrize("scheme", LEAST_ORDER)
def test_a_jam_throttles_the_inflow_of_arz(scheme):
    """w = 0.8 + 0.5·0.25 reaches the speed 0.1 of the jam at ρ = 1.65."""
    ends = {"upstream": {"flow": 0.2, "speed": 0.8}, "downstream": {"density": 0.9, "speed": 0.1}}
    initial = {"density": 0.25, "speed": 0.8}
    case = macro_case("arz", initial, 99, OPEN | ends, scheme=scheme, pressure=0.5, dx=0.04)
    solver = finished(case)
    came = solver.tally().came[0]
    while solver.time < 100:
        solver.step(100)
    assert solver.tally().came[0] - came == pytest.approx(0.165, rel=1e-3)
    np.testing.assert_allclose(solver.profiles()["density"], 1.65, rtol=1e-3)
