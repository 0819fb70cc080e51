"""The limit of Algorithm 2, against its cell problem, exact waves and the particles."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import macro_case, solved

from mpi_traffic import InputError, load_case, simulate
from mpi_traffic.analysis.distances import l1
from mpi_traffic.analysis.expectations import cautions
from mpi_traffic.loading import unused
from mpi_traffic.loading.first_defaults import with_first_defaults
from mpi_traffic.problem.cell_pressure import lag
from mpi_traffic.studies.paper.spread import PRINTED

DEFAULTS = {"macro": None, "particles.count": 1000}


def cell_case(density, state, kappa, end=1, breaks=(0,), keys=None, carried="speed", **options):
    initial = {"density": density, carried: state, "breaks": breaks}
    keys = {"model.lambda": 0.5, "model.epsilon": 0.05 / kappa} | (keys or {})
    return macro_case("arz-cell", initial, end, keys, **options)


def lag_by_collocation(kernel, kappa, u, points=600):
    """c + uχ′ = κ∫B(ξ′ − ξ + χ(ξ′) − χ(ξ))dξ′ with χ periodic, as one dense linear system."""
    xi = (np.arange(points) + 0.5) / points
    gaps = xi - xi[:, None]
    weights = kappa * kernel.at(kernel.eta * gaps.clip(0)) * (gaps > 0) / points
    chi_of_slope = (np.tri(points) - 0.5 * np.eye(points)) / points
    pull = (weights - np.diag(weights.sum(axis=1))) @ chi_of_slope
    system = np.block([[u * np.eye(points) - pull, np.ones((points, 1))], [np.ones(points), 0]])
    return np.linalg.solve(system, np.append((weights * gaps).sum(axis=1), 0))[-1]


@pytest.mark.parametrize("shape", ["linear", "constant", "3*exp(-20*y/eta)"])
def test_the_lag_solves_the_cell_problem(shape):
    kernel = cell_case(1, 0.5, 1, keys={"kernel.shape": shape}).look_ahead
    kappas = np.array([1e-5, 0.5, 5, 50])
    expected = [lag_by_collocation(kernel, kappa, 0.55) for kappa in kappas]
    np.testing.assert_allclose(lag(kernel, kappas, np.array(0.55)), expected, rtol=3e-3)


def test_weak_and_strong_meetings():
    found = lag(cell_case(1, 0.5, 1).look_ahead, np.array([1e-9, 1e9]), np.array(0.55))
    np.testing.assert_allclose(found, [1e-9 / 12, 0.55], rtol=1e-4)


def exact_waves(case, kappa, rho, u):
    """At t = 1, from a jump at 0. Vehicles keep ln ρ + ∫du/c in the first wave."""
    x, speeds = case.grid(1e-4).centres, np.linspace(*u, 2001)
    c = lag(case.look_ahead, kappa(speeds), speeds)
    packed = rho[0] * np.exp(-np.append(0, np.cumsum(np.diff(speeds) * 2 / (c[1:] + c[:-1]))))
    if u[0] < u[1]:
        behind = np.interp(x, speeds - c, packed)
    else:
        shock = (packed[-1] * u[1] - rho[0] * u[0]) / (packed[-1] - rho[0])
        behind = np.where(x < shock, rho[0], packed[-1])
    return np.where(x < u[1], behind, rho[1])


@pytest.mark.parametrize("carried", ["speed", "headway"])
@pytest.mark.parametrize("u", [(0.4, 0.6), (0.6, 0.5)])
def test_fans_shocks_and_contacts(carried, u):
    """V(h) = h/(1 + h) and Ψ = λh/(1 + λh), so ηΨ′/λε is 2κ/(1 + λh)² for the κ of speeds."""
    state = [speed / (1 - speed) for speed in u] if carried == "headway" else u
    case = cell_case([0.8, 0.2], state, 3, keys={"road.ends": "open"}, carried=carried)
    coarse, found = (solved(load_case(case, {"macro.dx": dx})) for dx in (0.016, 0.002))

    def kappa(speeds):
        return 6 / (1 + 0.5 * speeds / (1 - speeds)) ** 2 if carried == "headway" else 3.0

    exact = exact_waves(case, kappa, (0.8, 0.2), u)
    # A contact converges at order 2/3, so by a factor of 4 here.
    assert l1(found["density"], exact, 2) < min(l1(coarse["density"], exact, 2) / 3.5, 0.01)
    assert min(state) - 1e-9 <= found[carried].min() <= found[carried].max() <= max(state) + 1e-9


@pytest.mark.parametrize(("scheme", "least"), [("muscl", 1.85), ("upwind", 0.9)])
def test_order_on_smooth_data(scheme, least):
    def density(dx, scheme):
        data = ("0.5 + 0.4*sin(pi*x)", "0.5 + 0.1*cos(pi*x)")
        return solved(cell_case(*data, 2, 0.15, (), dx=dx, scheme=scheme))["density"]

    fine = density(1 / 2560, "muscl")
    errors = [l1(density(dx, scheme), fine, 2) for dx in (1 / 160, 1 / 320)]
    assert math.log2(errors[0] / errors[1]) > least


@pytest.mark.parametrize("speeds", [(0.2, 0.5), (0.7, 0.5)])
def test_platoons_that_do_not_touch_keep_their_speeds(speeds):
    state = [0, speeds[0], 1, speeds[1], 0]
    case = cell_case([0, 1, 0, 0.5, 0], state, 5, 1, [-0.9, -0.6, -0.2, 0.1], dx=0.004)
    found, x = solved(case), case.grid(0.004).centres
    for centre, speed in zip((-0.75, -0.05), speeds, strict=True):
        near = abs(x - centre - speed) < 0.2
        assert np.average(x, weights=near * found["density"]) == pytest.approx(centre + speed, 1e-2)
        np.testing.assert_allclose(found["speed"][abs(x - centre - speed) < 0.15], speed, 1e-4)


def test_no_queue_forms_behind_standing_traffic():
    found = solved(cell_case([0.5, 0.5], [0.8, 0], 1e4, keys={"road.ends": "open"}, dx=0.01))
    np.testing.assert_allclose(found["density"][:99], 0.5)
    assert found["density"][99:103].sum() * 0.01 == pytest.approx(0.4 + 0.02, rel=1e-6)


@settings(max_examples=15)
@given(
    pieces=st.lists(
        st.tuples(*[st.sampled_from([0.0, 1.0]) | st.floats(0, 1)] * 2), min_size=2, max_size=20
    ).filter(lambda pieces: max(pieces)[0] > 1e-6),
    kappa=st.sampled_from([1e-8, 0.5, 1e6]),
    scheme=st.sampled_from(["muscl", "upwind"]),
    carried=st.sampled_from(["speed", "headway"]),
)
def test_rough_data_keep_their_mass_and_sign(pieces, kappa, scheme, carried):
    density, state = zip(*pieces, strict=True)
    breaks = np.linspace(-1, 1, len(pieces) + 1)[1:-1]
    case = cell_case(density, state, kappa, 0.5, breaks, carried=carried, dx=0.02, scheme=scheme)
    found = solved(case)["density"]
    assert found.min() >= 0 and found.mean() == pytest.approx(np.mean(density), rel=1e-12)


@pytest.mark.campaign("figure7a-arz")
@pytest.mark.parametrize(("name", "printed"), PRINTED.items())
def test_algorithm_2_follows_it_and_not_the_printed_model(name, printed):
    keys = {"particles.count": 100_000, "particles.placement": "stratified", "initial.spread": 0}
    keys["macro.dx"] = 0.002
    end = simulate(load_case(name, DEFAULTS | keys))["comparison"].isel(time=-1)
    assert end["arz-cell/l1_density"] < 0.02 < 0.05 < end[f"{printed}/l1_density"]


@pytest.mark.parametrize(("eta", "follows"), [(0.01, False), (0.001, True)])
def test_a_pile_is_followed_only_if_it_spans_several_cells(eta, follows):
    """At κ = 0.5 the jump from 0.6 to 0.5 packs traffic elevenfold, into a width of 0.01."""
    keys = {"kernel.eta": eta, "model.epsilon": eta, "macro": [{"model": "arz-cell"}]}
    keys |= {"particles.count": 20_000, "particles.placement": "stratified"}
    case = load_case("figure10", keys | {"initial.speed": [0.6, 0.5], "initial.spread": 0})
    assert (simulate(case)["comparison/arz-cell/l1_density"][-1] < 0.08) == follows
    assert (case.macro_models[0].why_apart() is None) == follows


def test_units_change_nothing_but_the_scales():
    keys = {"units": {"length": "km", "time": "h"}, "model.top_speed": 100}
    real = simulate(cell_case([80, 20], [50, 60], 500, 0.01, keys=keys, dx=0.01))
    plain = solved(cell_case([0.8, 0.2], [0.5, 0.6], 5, dx=0.01))
    np.testing.assert_allclose(real["macro/arz-cell/density"][-1], 100 * plain["density"], 1e-3)


def test_a_pressure_that_is_raised_gets_a_caution():
    assert cautions(cell_case(0.5, [0.5, 0.6], 0.5)) == []
    assert "macro.dx cannot resolve" in cautions(cell_case(0.5, [0.5, 0.6], 1e-3))[0]
    falling = cell_case(0.5, [0.5, 2], 1, keys={"model.psi": "s/(1 + s**2)"}, carried="headway")
    assert "Ψ does not rise" in cautions(falling)[0]


@pytest.mark.parametrize("key", ["model.epsilon", "model.lambda", "kernel.eta"])
def test_its_keys_are_needed_and_used(key):
    case = cell_case(0.5, [0.5, 0.6], 1)
    assert unused.unused_keys(case) == []
    with pytest.raises(InputError, match=f"{key} is missing"):
        load_case(case, {key: None})


@pytest.mark.parametrize(
    ("key", "value"),
    [("pressure", 0.5), ("scheme", "split"), ("name", "mine"), ("model", "arz-nonlocal")],
)
def test_settings_for_the_printed_model_work_beside_it(key, value):
    case = load_case("figure6b", DEFAULTS | {f"macro.{key}": value, "macro.dx": 0.01})
    assert getattr(case.macro[0], key) == value and {macro.dx for macro in case.macro} == {0.01}
    assert with_first_defaults(case).macro == case.macro[:1]


def test_a_run_begun_without_it_goes_on_without_it():
    case = load_case("figure6b", DEFAULTS | {"macro.dx": 0.02, "output.every": 0.1})
    simulate(with_first_defaults(load_case(case, {"time.end": 0.1})))
    assert list(simulate(case, resume=True)["macro"].children) == ["arz"]
