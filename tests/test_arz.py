"""ARZ with any pressure, against Riemann solutions in closed form; relaxation; refusals."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
from support import finished, macro_case, solved

from mpi_traffic.analysis.distances import l1
from mpi_traffic.errors import InputError

SCHEMES = ["upwind", "muscl", "weno"]
GREENSHIELDS = {"model.speed": "1 - rho"}
END = 0.2


class Law(NamedTuple):
    """p, and the densities at which p and p + ρp′ have a given value."""

    given: float | str
    p: object
    inverse: object
    in_fan: object


PRESSURES = {
    "linear": Law(0.5, lambda r: r / 2, lambda p: 2 * max(p, 0), lambda s: s.clip(0)),
    "power": Law(
        "0.6*rho**2.5",
        lambda r: 0.6 * r**2.5,
        lambda p: (max(p, 0) / 0.6) ** 0.4,
        lambda s: (s.clip(0) / 2.1) ** 0.4,
    ),
    "logarithmic": Law(
        "0.2*log(rho)",
        lambda r: 0.2 * math.log(r),
        lambda p: math.exp(p / 0.2),
        lambda s: np.exp(s / 0.2 - 1),
    ),
}
# Density and speed behind, then ahead.
JUMPS = {
    "fan": (0.8, 0.5, 0.2, 0.6),
    "weak shock at a contact": (0.2, 0.6, 0.8, 0.5),
    "vacuum between": (0.4, 0.2, 0.3, 0.7),
    "empty road": (0.6, 0.3, 0.0, 0.3),
    "standing queue": (0.3, 0.5, 1.0, 0.0),
}


def riemann(law, rho, u, rho_ahead, u_ahead, xi):
    w = u + law.p(rho)
    contact = u_ahead if rho_ahead else math.inf
    middle = law.inverse(w - contact)
    if middle > rho:
        behind = np.where(xi < (middle * contact - rho * u) / (middle - rho), rho, middle)
    else:
        behind = law.in_fan(w - xi).clip(middle, rho)
    return np.where(xi < contact, behind, rho_ahead)


def near_the_jump(law, jump, scheme, dx):
    """The profiles on [−0.5, 0.5], and the exact density there."""
    initial = {"breaks": [0], "density": jump[::2], "speed": jump[1::2]}
    reach = 2 if scheme == "exact" else 0.5
    road = {"start": -reach, "end": reach, "ends": "periodic" if scheme == "exact" else "open"}
    case = macro_case("arz", initial, END, {"road": road}, scheme=scheme, dx=dx, pressure=law.given)
    near = np.abs(case.grid(dx).centres) < 0.5
    x = case.grid(dx).centres[near, None] + dx * (np.arange(64) - 31.5) / 64
    exact = riemann(law, *jump, x / END).mean(axis=1)
    return {name: field[near] for name, field in solved(case).items()}, exact


@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.parametrize("name", PRESSURES)
def test_exact_is_the_closed_form(name, jump):
    found, exact = near_the_jump(PRESSURES[name], JUMPS[jump], "exact", 0.001)
    assert np.abs(found["density"] - exact).mean() < 1e-4


@pytest.mark.campaign(
    "linear-fan-upwind", "linear-weak shock at a contact-muscl", "linear-standing queue-upwind"
)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.parametrize("name", PRESSURES)
def test_schemes_converge_to_the_closed_form(name, jump, scheme):
    """Eight times the cells must halve the error, which a shock in the wrong place would not."""
    errors = []
    for dx in (1 / 150, 1 / 1200):
        found, exact = near_the_jump(PRESSURES[name], JUMPS[jump], scheme, dx)
        errors.append(np.abs(found["density"] - exact).mean())
    print(f"arz, {name}, {jump}, {scheme}: L1 {errors[1]:.1e}")
    # A lone shock may happen to lie on a face of the coarse grid, which then has no error to halve.
    assert errors[1] < max(0.5 * errors[0], 0.2 * dx)
    assert 0 <= found["density"].min() <= found["density"].max() < 1.01 * exact.max()
    assert np.nanmin(found["speed"]) >= 0


@pytest.mark.campaign("1-upwind", "1-muscl")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("pressure", [1, PRESSURES["logarithmic"].given])
def test_a_contact_keeps_its_speed(scheme, pressure):
    initial = {"breaks": [0], "density": [0.8, 0.2], "speed": 0.5}
    found = solved(macro_case("arz", initial, 0.4, pressure=pressure, scheme=scheme, dx=0.004))
    slack = 1e-3 if scheme == "weno" else 1e-12  # Only the others are monotone.
    np.testing.assert_allclose(found["speed"], 0.5, atol=1e-12)
    assert 0.2 - slack < found["density"].min() < found["density"].max() < 0.8 + slack
    assert found["density"].mean() == pytest.approx(0.5, rel=1e-13)


@pytest.mark.campaign("muscl")
@pytest.mark.parametrize("scheme", ["muscl", "weno"])
def test_the_rho_w_that_a_contact_loses_vanishes_with_the_cells(scheme):
    initial, lost = {"breaks": [0], "density": [0.8, 0.2], "speed": 0.5}, []
    for dx in (0.004, 0.001):
        found = solved(macro_case("arz", initial, 0.4, pressure=1, scheme=scheme, dx=dx))
        lost.append(1 - np.mean(found["density"] * (found["speed"] + found["density"])) / 0.59)
    print(f"arz, {scheme}: part of rho w lost", np.round(lost, 5))
    assert abs(lost[1]) < 0.5 * abs(lost[0])


@pytest.mark.parametrize("scheme", ["upwind", "muscl"])
def test_speeds_with_a_look_ahead_stay_within_those_given(scheme):
    """The profile's speed is clipped against round-off, so this reads the fields themselves."""
    initial = {"breaks": [0], "density": [0.3, 1], "speed": [0.7, 0]}
    case = macro_case("arz-nonlocal", initial, 0.4, {"kernel.eta": 0.05}, pressure=1, scheme=scheme)
    solver = finished(case)
    rho, flow = solver.state().arrays["fields"].rows.T
    assert -1e-12 <= (flow / rho).min() < (flow / rho).max() <= 0.7 + 1e-12
    assert 0 <= solver.profiles()["speed"].min() < solver.profiles()["speed"].max() <= 0.7


@pytest.mark.campaign("upwind", "muscl")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_fast_relaxation_gives_lwr(scheme):
    """p′ = 1.5 is above |V′|, which makes uniform traffic stable."""

    def density(model, **options):
        initial = {"breaks": [0], "density": [0.2, 0.7]}
        return solved(macro_case(model, initial, 0.5, GREENSHIELDS, dx=0.005, **options))["density"]

    exact = density("lwr", scheme="exact")
    distances = [
        l1(density("arz", scheme=scheme, pressure=1.5, relaxation=time), exact, 2)
        for time in (0.1, 0.01, 1e-4, 1e-50)
    ]
    print(f"arz to lwr, {scheme}:", np.round(distances, 4))
    assert all(b < 0.7 * a for a, b in itertools.pairwise(distances[:3]))
    assert distances[3] < 3 * l1(density("lwr", scheme=scheme), exact, 2)


@pytest.mark.campaign("1e-06-upwind", "0.05-upwind", "0.05-muscl")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [1e-6, 0.05])
def test_relaxation_slows_the_traffic_that_a_ramp_packs(scheme, time):
    """Below any speed that is given: ρ = 0.2 + 0.4t, and u′ = (1 − ρ − u)/time."""
    settings = GREENSHIELDS | {"ramp": [{"start": -1, "end": 1, "flow": 0.8}]}
    options = {"scheme": scheme, "dx": 0.02, "pressure": 1.5, "relaxation": time}
    found = solved(macro_case("arz", {"density": 0.2}, 1, settings, **options))
    np.testing.assert_allclose(found["density"], 0.6, atol=1e-3)
    np.testing.assert_allclose(found["speed"], 0.4 + 0.4 * time, atol=1e-3)


def test_a_relaxation_that_the_grid_resolves_passes_the_capacity_of_a_limit():
    settings = {
        "model.speed": "where(0 < x < 0.3, 0.5, 1)*(1 - rho)",
        "road": {"start": -0.5, "end": 0.5, "ends": "open"},
    }
    options = {"dx": 0.01, "pressure": 1.5, "relaxation": 0.01}
    cases = (macro_case("arz", {"density": "0.4*(x < 0)"}, t, settings, **options) for t in (5, 6))
    before, after = (finished(case).tally().went[-1] for case in cases)
    assert after - before == pytest.approx(1 / 8, rel=0.02)


@pytest.mark.campaign("0.2-upwind", "0.01-upwind", "0.01-muscl")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("time", [0.2, 0.01])
def test_uniform_traffic_relaxes_exponentially(scheme, time):
    options = {"scheme": scheme, "dx": 0.02, "pressure": 1.5, "relaxation": time}
    case = macro_case("arz", {"density": 0.4, "speed": 0.1}, 2 * time, GREENSHIELDS, **options)
    np.testing.assert_allclose(solved(case)["speed"], 0.6 - 0.5 * math.exp(-2), atol=1e-8)


@pytest.mark.campaign("options0-muscl-1.85")
@pytest.mark.parametrize(("scheme", "least"), [("muscl", 1.85), ("weno", 4.5)])
@pytest.mark.parametrize(
    "options", [{"pressure": 1.5, "relaxation": 0.1}, {"pressure": "0.2*log(rho)"}]
)
def test_relaxation_and_a_curved_pressure_keep_the_order(scheme, least, options):
    initial = {"density": "0.5 + 0.2*sin(pi*x)", "speed": "0.5 + 0.1*cos(pi*x)"}
    cases = (
        macro_case("arz", initial, 0.15, GREENSHIELDS, dx=1 / cells, scheme=scheme, **options)
        for cells in (40, 80, 160)
    )
    coarse, middle, fine = (solved(case)["density"] for case in cases)
    order = math.log2(l1(coarse, middle, 2) / l1(middle, fine, 2))
    print(f"arz, {options}, {scheme}: order {order:.2f}")
    assert order > least


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pressure": "rho*(1 - rho)"}, r"does not increase at rho = 0\.5"),
        ({"pressure": "min(rho, 0.6)"}, r"does not increase at rho = 0\.6"),
        ({"pressure": "min(rho, 0.5) + max(rho - 0.52, 0)"}, r"does not increase at rho = 0\.5"),
        ({"pressure": "rho + 0.01*(rho > 0.4)"}, r"jumps at rho = 0\.4;"),
        ({"pressure": "-rho"}, r"does not increase at rho = 0\.2"),
        ({"pressure": "log(rho - 0.3)"}, r"is not finite at rho = 0\.2"),
        # Only the traffic that piles up would get there.
        ({"pressure": "0.1*rho - 0.01*sqrt(2 - rho)"}, r"is not finite at rho = 2\b"),
        ({"pressure": "0.1*tanh(rho)"}, "never grows enough"),
        ({"pressure": "rho*x"}, "macro.pressure"),
        ({"pressure": "rho**2", "scheme": "split"}, "needs a number"),
        ({"pressure": "rho**2", "model": "arz-nonlocal"}, "has only a slope"),
        ({"pressure": 1, "relaxation": 0.1, "scheme": "exact"}, "has no relaxation"),
        ({"pressure": 1, "relaxation": 0}, "macro.relaxation = 0"),
        ({"pressure": 1, "model": "arz-nonlocal", "scheme": "weno"}, "macro.scheme"),
    ],
)
def test_refusals(options, message):
    initial = {"breaks": [0], "density": [0.2, 0.8], "speed": [0.7, 0.1]}
    with pytest.raises(InputError, match=message):
        macro_case(**{"model": "arz"} | options, initial=initial, end=0.1)


def test_a_pressure_without_a_floor_is_refused_only_beside_an_empty_road():
    def case(ahead):
        initial = {"breaks": [0], "density": [0.8, ahead], "speed": 0.3}
        return macro_case("arz", initial, 0.1, pressure="-0.1/rho")

    case(0.01)
    with pytest.raises(InputError, match=r"falls so far at rho = 8e-07 .* 1\.3e\+05 times"):
        case(0)


@pytest.mark.parametrize(
    "pressure", ["rho**0.1", "1 + rho**9", "exp(-1/rho) + rho**9", "1e-6*(rho/(1 - rho))**2"]
)
def test_steep_and_nearly_level_pressures_are_taken(pressure):
    initial = {"breaks": [-0.5, 0], "density": [0, 0.2, 0.8], "speed": [0, 0.7, 0.1]}
    case = macro_case("arz", initial, 0.01, pressure=pressure, scheme="exact")
    assert solved(case)["density"].mean() == pytest.approx(0.45)
