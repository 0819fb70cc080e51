"""The macroscopic solvers against exact solutions, a published table and their own equations."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import finished, macro_case, solved

from mpi_traffic.analysis.distances import l1
from mpi_traffic.models.laws import LAWS

WAVE = "0.5 + 0.4*sin(pi*x)"
JUMP = {"breaks": [0], "density": [0.8, 0.2], "speed": [0.5, 0.6]}
# Gowda, Kenettinkara and Manoj, M2AN 57 (2023) 3439–3481, Table 1, MUSCL–Hancock.
PUBLISHED = {
    "constant": {0.05: 1.474e-3, 0.0125: 9.64e-5, 0.003125: 6.00e-6},
    "linear": {0.05: 1.489e-3, 0.0125: 9.56e-5, 0.003125: 5.91e-6},
    "quadratic": {0.05: 1.452e-3, 0.0125: 9.51e-5, 0.003125: 5.90e-6},
}
LEAST_ORDER = {"upwind": 0.9, "split": 0.9, "muscl": 1.85, "weno": 4.5}
SCHEMES = [(m, s) for m, law in LAWS.items() for s in law.schemes if s != "exact"]
SCHEMES.remove(("kinetic", "muscl"))  # See test_kinetic.py.
SCHEMES = [pair for pair in SCHEMES if pair[0] != "arz-cell"]  # See test_arz_cell.py.


def any_model(model, density, state, end, settings=None, breaks=(), **options):
    initial = {"density": density, "breaks": breaks}
    if model.startswith("arz"):
        initial["headway" if model == "arz-headway" else "speed"] = state
        options = {"pressure": 0.5} | options
    return macro_case(model, initial, end, settings, **options)


def smooth(model, end=0.15, **options):
    return any_model(model, WAVE, "0.5 + 0.1*cos(pi*x)", end, **options)


@pytest.mark.parametrize("shape", PUBLISHED)
def test_muscl_beats_the_published_errors(shape):
    def density(dx):
        settings = {"kernel.shape": shape, "model.speed": "1 - rho"}
        return solved(smooth("nonlocal-density", settings=settings, dx=dx))["density"]

    fine = density(0.003125 / 8)
    ratios = [l1(density(dx), fine, 2) / error for dx, error in PUBLISHED[shape].items()]
    print(f"{shape}: errors over the published ones", np.round(ratios, 2))
    assert max(ratios) <= 0.6


@pytest.mark.parametrize("shape", PUBLISHED)
def test_weno_on_160_cells_beats_the_published_640(shape):
    def density(cells):
        settings = {"kernel.shape": shape, "model.speed": "1 - rho"}
        case = smooth("nonlocal-density", settings=settings, dx=2 / cells, scheme="weno")
        return solved(case)["density"]

    error = l1(density(160), density(1280), 2)
    print(f"{shape}: weno on 160 cells {error:.1e}")
    assert error < PUBLISHED[shape][0.003125]


@pytest.mark.parametrize("density", [[0.1, 0.7], [0.0, 1.0], [0.3, 0.95]])
def test_weno_shows_no_oscillation_at_a_shock(density):
    """Visible is taken as a two-hundredth of the jump. The exact variation is twice the jump."""
    initial, jump = {"breaks": [0], "density": density}, density[1] - density[0]
    case = macro_case("lwr", initial, 0.4, {"model.speed": "1 - rho"}, scheme="weno", dx=0.005)
    found = solved(case)["density"]
    excess = np.abs(found - np.roll(found, 1)).sum() / jump - 2
    print(f"weno at the shock {density}: excess variation {excess:.1e} of the jump")
    assert excess < 0.005


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["muscl", "weno"])
def test_a_queue_that_starts_at_a_lane_drop_does_not_overshoot(scheme):
    """Its tail is then too near the drop for any smooth stencil between them."""
    speed = "where(x < 0, min(1, 0.2*(1/rho - 1)), min(0.5, 0.2*(0.5/rho - 1)))"
    settings = {"model.speed": speed, "road.ends": "open"}
    case = macro_case("lwr", {"density": "0.1*(x < 0)"}, 1e-9, settings, scheme=scheme, dx=0.02)
    solver, densest = finished(case), 0.0
    while solver.time < 2:
        solver.step(2)
        densest = max(densest, solver.profiles()["density"].max())
    assert densest == pytest.approx(1 - (0.5 / 7) / 0.2, rel=0.005)  # It carries the capacity.


@pytest.mark.campaign("nonlocal-speed-upwind", "lwr-muscl", "lwr-upwind")
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
def test_order_on_smooth_data(model, scheme):
    """Against the model's best scheme, so one that tends to another limit fails too."""
    best = {"scheme": "weno", "dx": 1 / 640} if "weno" in LAWS[model].schemes else {"dx": 1 / 2560}
    fine = solved(smooth(model, **best))["density"]
    grids = (1 / 40, 1 / 80) if scheme == "weno" else (1 / 160, 1 / 320)
    errors = [l1(solved(smooth(model, dx=dx, scheme=scheme))["density"], fine, 2) for dx in grids]
    order = math.log2(errors[0] / errors[1])
    print(f"{model}, {scheme}: order {order:.2f}")
    assert order > LEAST_ORDER[scheme]


def ahead(f, x, weight=lambda y: 1 - y / 0.1):
    y = (np.arange(2000) + 0.5) * 0.1 / 2000
    return (f(x[:, None] + y) * weight(y)).sum(axis=1) / weight(y).sum()


def rho(x):
    return 0.5 + 0.4 * np.sin(np.pi * x)


def speed(density):
    return np.tanh(1 / (1 + density)) / np.tanh(1)


FLUXES = [
    (
        "nonlocal-flux",
        {},
        lambda x: rho(x) * ahead(lambda z: rho(z) * speed(rho(z)), x) / ahead(rho, x),
    ),
    ("nonlocal-density", {}, lambda x: rho(x) * speed(ahead(rho, x))),
    ("nonlocal-speed", {}, lambda x: rho(x) * ahead(lambda z: speed(rho(z)), x)),
    (
        "nonlocal-density",
        {"g": "rho*(1 - rho)"},
        lambda x: rho(x) * (1 - rho(x)) * speed(ahead(rho, x)),
    ),
    (
        "arrhenius",
        {"strength": 3, "tau": 2},
        lambda x: rho(x) * (1 - rho(x)) * np.exp(-3 * ahead(rho, x)) / 2,
    ),
    ("lwr", {}, lambda x: rho(x) * speed(rho(x))),
]


@pytest.mark.campaign("lwr-options5-<lambda>")
@pytest.mark.parametrize(("model", "options", "flux"), FLUXES)
def test_the_density_changes_at_the_rate_of_the_equation(model, options, flux):
    """With a Δx that does not divide η."""
    case = smooth(model, end=1e-4, dx=2 / 1234, **options)
    grid, start = case.grid(2 / 1234), solved(smooth(model, end=1e-12, dx=2 / 1234, **options))
    rate = (solved(case)["density"] - start["density"]) / 1e-4
    assert np.abs(rate + np.diff(flux(grid.edges)) / grid.dx).mean() < 5e-4
    assert np.abs(start["speed"] - flux(grid.centres) / rho(grid.centres)).max() < 1e-4


def test_arz_nonlocal_solves_the_single_speed_kinetic_equation():
    """∂ₜu + u∂ₓu = (c/B₁)∫B(y)ρ(x+y)(u(x+y) − u(x))dy, where B₀/B₁ = 3/η."""

    def u(x):
        return 0.5 + 0.1 * np.cos(np.pi * x)

    start, end = (solved(smooth("arz-nonlocal", end=t, dx=0.001))["speed"] for t in (1e-12, 1e-3))
    x = np.linspace(-1, 1, 2000, endpoint=False) + 0.0005
    pull = 0.5 * 30 * (ahead(lambda z: rho(z) * u(z), x) - u(x) * ahead(rho, x))
    expected = pull + u(x) * 0.1 * np.pi * np.sin(np.pi * x)
    assert np.abs((end - start) / 1e-3 - expected).mean() < 5e-4


@pytest.mark.campaign("nonlocal-speed")
@pytest.mark.parametrize("model", ["nonlocal-flux", "nonlocal-density", "nonlocal-speed"])
def test_nonlocal_laws_approach_exact_lwr(model):
    exact = solved(macro_case("lwr", JUMP, 1, scheme="exact"))["density"]
    cases = [macro_case(model, JUMP, 1, {"kernel.eta": eta}) for eta in (0.1, 0.025, 0.00625)]
    distances = [l1(solved(case)["density"], exact, 2) for case in cases]
    print(f"{model} to exact lwr:", np.round(distances, 4))
    assert all(b < 0.4 * a for a, b in itertools.pairwise(distances))


@pytest.mark.long
def test_arz_nonlocal_approaches_exact_arz():
    exact = solved(macro_case("arz", JUMP, 1, scheme="exact", pressure=0.5))["density"]
    cases = [
        macro_case("arz-nonlocal", JUMP, 1, {"kernel.eta": eta}, pressure=0.5, dx=0.0005)
        for eta in (0.1, 0.025, 0.00625)
    ]
    distances = [l1(solved(case)["density"], exact, 2) for case in cases]
    print("arz-nonlocal to exact arz:", np.round(distances, 4))
    assert all(b < 0.6 * a for a, b in itertools.pairwise(distances))


@pytest.mark.campaign(
    "lwr-density0-None-muscl", "arz-density1-state1-upwind", "arz-headway-density3-state3-upwind"
)
@pytest.mark.parametrize("scheme", ["muscl", "upwind", "weno"])
@pytest.mark.parametrize(
    ("model", "density", "state"),
    [
        ("lwr", [0.8, 0.0], None),
        ("arz", [0.8, 0.2], [0.5, 0.6]),
        ("arz", [0.4, 0.3], [0.2, 0.7]),
        ("arz-headway", [0.8, 0.2], [0.5, 0.6]),
    ],
)
def test_schemes_converge_to_the_riemann_solution(model, density, state, scheme):
    def final(**options):
        return solved(any_model(model, density, state, 0.5, breaks=[0], **options))["density"]

    errors = [l1(final(dx=dx, scheme=scheme), final(scheme="exact"), 2) for dx in (0.008, 0.001)]
    assert errors[1] < min(0.5 * errors[0], 0.025)


@pytest.mark.campaign("lwr-muscl")
@pytest.mark.parametrize(("model", "scheme"), SCHEMES)
@settings(max_examples=20)
@given(
    pieces=st.lists(
        st.tuples(*[st.sampled_from([0.0, 1.0]) | st.floats(0, 1)] * 2), min_size=2, max_size=30
    ).filter(lambda pieces: max(pieces)[0] > 1e-6),
    eta=st.floats(0.001, 2),
    slope=st.sampled_from([4e-6, 0.01, 0.5, 3]),
)
def test_density_stays_non_negative_and_mass_is_kept(model, scheme, pieces, eta, slope):
    options = {"dx": 0.02, "scheme": scheme} | ({"pressure": slope} if "arz" in model else {})
    breaks = np.linspace(-1, 1, len(pieces) + 1)[1:-1]
    density, state = zip(*pieces, strict=True)
    case = any_model(model, density, state, 0.5, {"kernel.eta": eta}, breaks, **options)
    found = solved(case)["density"]
    assert found.min() >= 0
    assert found.mean() == pytest.approx(np.mean(density), rel=1e-12)
