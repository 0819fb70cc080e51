"""Classes on a ring, against exact solutions, a spectral one and the theory of waves."""

import math

import numpy as np
import pytest
import xarray as xr
from mixed import CARS, MEETINGS, NAMES, TRUCKS, arrays, by_class, ring

from mpi_traffic import InputError, load_case
from mpi_traffic.analysis import stability
from mpi_traffic.analysis.distances import averaged, l1
from mpi_traffic.compiled import binding

# Means over the quarters of the road at t = 0.5, of cars and then trucks, from a spectral solution.
QUARTERS = {
    "nonlocal-flux": [
        [0.2976410, 0.1911678, 0.3836640, 0.4075271],
        [0.0702366, 0.0470127, 0.1000544, 0.1026962],
    ],
    "nonlocal-density": [
        [0.2977299, 0.1909821, 0.3836975, 0.4075905],
        [0.0704021, 0.0463957, 0.1006580, 0.1025443],
    ],
    "nonlocal-speed": [
        [0.2976993, 0.1910435, 0.3836869, 0.4075702],
        [0.0703450, 0.0465861, 0.1004717, 0.1025971],
    ],
}
LEAST_ORDER = {"upwind": 0.9, "muscl": 1.8, "weno": 4.5}
GROWTH_RATES = {0.0: 0.451, 0.1: 0.256, 0.2: 0.054, 0.4: -0.372}
PARTICLES = MEETINGS | {"particles.count": 20_000, "output.dx": 0.05}


def at_the_end(case):
    return by_class(arrays(case), "density")[:, -1]


@pytest.mark.campaign("nonlocal-speed")
@pytest.mark.parametrize("model", QUARTERS)
def test_the_spectral_solution(model):
    found = at_the_end(ring(model, scheme="weno", dx=0.01)).reshape(2, 4, -1).mean(axis=2)
    print(f"{model}: {np.abs(found - QUARTERS[model]).max():.2g}")
    np.testing.assert_allclose(found, QUARTERS[model], rtol=0, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize("model", QUARTERS)
def test_order_of_each_class(model, scheme):
    fine = at_the_end(ring(model, scheme="weno", dx=1 / 640))
    grids = (1 / 40, 1 / 80) if scheme == "weno" else (1 / 160, 1 / 320)
    coarse = [at_the_end(ring(model, scheme=scheme, dx=dx)) for dx in grids]
    orders = [math.log2(l1(a, c, 2) / l1(b, c, 2)) for a, b, c in zip(*coarse, fine, strict=True)]
    print(f"{model}, {scheme}: orders {np.round(orders, 2)}")
    assert min(orders) > LEAST_ORDER[scheme]


@pytest.mark.long
@pytest.mark.parametrize("model", [*QUARTERS, "kinetic"])
def test_classes_that_are_alike_add_up_to_one(model):
    alike = {"class": [CARS, CARS | {"name": "trucks", "share": 0.3}]}
    one = {"class": None, "model.speed": CARS["speed"], "kernel.eta": CARS["eta"]}
    extra = MEETINGS if model == "kinetic" else {}
    whole = arrays(ring(model, one | extra, dx=0.01))["macro/model/density"][-1]
    found = at_the_end(ring(model, alike | extra, dx=0.01))
    np.testing.assert_allclose(found, np.outer([0.7, 0.3], whole), rtol=0, atol=1e-10)


@pytest.mark.long
def test_kernels_that_span_whole_periods_move_each_class_rigidly():
    settings = {
        "initial.density": "0.4 + 0.2*sin(4*pi*x)",
        "class.shape": "constant",
        "class.cars.eta": 0.5,
        "class.trucks.eta": 1.0,
    }
    found = at_the_end(ring("nonlocal-density", settings, scheme="weno", dx=0.005))
    load, edges = 0.4 * 1.2, np.linspace(-1, 1, 401)
    for density, share, top in zip(found, (0.8, 0.2), (1, 0.6), strict=True):
        phase = 4 * np.pi * (edges - 0.5 * top * (1 - load**2))
        exact = share * (0.4 - 0.2 * np.diff(np.cos(phase)) / np.diff(phase))
        np.testing.assert_allclose(density, exact, rtol=0, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("scheme", LEAST_ORDER)
@pytest.mark.parametrize("model", QUARTERS)
def test_mass_is_kept_and_no_density_is_negative_at_jumps(model, scheme):
    settings = {
        "initial.breaks": [-0.5, 0, 0.5],
        "initial.density": [0.45, 0, 0.49, 1e-9],
        "class.trucks.share": "where(x > 0.25, 1, where(x > -0.7, 0, 0.5))",
        "time.end": 2,
    }
    density = by_class(arrays(ring(model, settings, scheme=scheme, dx=0.01)), "density")
    masses = density.mean(axis=2)
    assert density.min() >= 0
    np.testing.assert_allclose(masses / masses[:, :1], 1, rtol=1e-13)


@pytest.mark.campaign("cell-nonlocal-speed")
@pytest.mark.parametrize(
    ("sampling", "model"), [("cell", "nonlocal-speed"), ("kinetic", "nonlocal-flux")]
)
def test_particles_tend_to_their_limit_class_by_class(sampling, model):
    settings = PARTICLES | {"particles.sampling": sampling, "particles.count": 100_000}
    settings |= {"particles.dx": 0.005, "model.epsilon": 2e-4 if sampling == "kinetic" else 1e-3}
    found = arrays(ring(model, settings, scheme="weno", dx=0.01))
    distance, noise = (
        by_class(found, f, "comparison/model")[:, -1] for f in ("l1_density", "noise")
    )
    print(f"{sampling}: {np.round(distance / noise, 2)} times the noise")
    assert (distance < 1.5 * noise).all()
    counts = by_class(found, "density", "particles").mean(axis=2) * 2 / (0.8 / 100_000)
    np.testing.assert_allclose(counts, [[80_000] * 3, [20_000] * 3], rtol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sampling", "limit", "other"),
    [("cell", "nonlocal-speed", "nonlocal-flux"), ("kinetic", "nonlocal-flux", "nonlocal-speed")],
)
def test_each_class_of_particles_tells_its_limit_from_the_other(sampling, limit, other):
    settings = MEETINGS | {
        "initial.density": "0.35 + 0.3*sin(2*pi*x)",
        "class.cars.eta": 0.3,
        "class.trucks.eta": 0.6,
        "model.epsilon": 2e-4,
        "particles": {"count": 400_000, "sampling": sampling, "dx": 0.005},
        "macro": [{"model": model, "dx": 0.002} for model in (limit, other)],
        "output.dx": 0.05,
    }
    found = arrays(ring(settings=settings))
    near, far, noise = (
        by_class(found, field, f"comparison/{model}")[:, -1]
        for model, field in ((limit, "l1_density"), (other, "l1_density"), (limit, "noise"))
    )
    print(f"{sampling}: {np.round(near / noise, 2)} and {np.round(far / noise, 2)} times the noise")
    assert (near < 1.5 * noise).all() and (far > 2 * noise).all()


@pytest.mark.long
def test_the_grid_solver_tends_to_model_1_at_first_order_in_epsilon():
    limit, errors = at_the_end(ring("nonlocal-flux", scheme="weno", dx=0.005)), []
    for epsilon in (5e-4, 2.5e-4):  # The cars then relax in a tenth of the run, or less.
        grid = at_the_end(ring("kinetic", MEETINGS | {"model.epsilon": epsilon}, dx=0.005))
        errors.append([l1(a, b, 2) for a, b in zip(grid, limit, strict=True)])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 1, atol=0.2)


@pytest.mark.campaign("nonlocal-speed")
@pytest.mark.parametrize("model", ["nonlocal-speed", "nonlocal-flux", "kinetic"])
def test_a_class_of_nobody_or_of_one_in_a_million_does_no_harm(model):
    cars_alone = {"class": None, "model.speed": CARS["speed"], "kernel.eta": CARS["eta"]}
    settings = PARTICLES | {"particles.dx": 0.05}
    alone = arrays(ring(model, settings | cars_alone, dx=0.005))
    for share in (0, 1e-6):
        found = arrays(ring(model, settings | {"class.trucks.share": share}, dx=0.005))
        np.testing.assert_allclose(
            found["macro/model/density"], alone["macro/model/density"], rtol=0, atol=1e-4
        )
        trucks = found["macro/model/classes/trucks/density"]
        np.testing.assert_allclose(trucks.mean(axis=1), 0.4 * share, rtol=1e-9)
        assert trucks.min() >= 0 and not found["particles/classes/trucks/density"].any()
        np.testing.assert_array_equal(found["particles/density"][0], alone["particles/density"][0])
    assert (
        l1(found["particles/density"][-1], averaged(alone["particles/density"][-1], 40), 2) < 0.03
    )


@pytest.mark.long
def test_one_truck_among_a_million_cars_drives_at_its_own_speed():
    settings = MEETINGS | {"particles.count": 10**6, "class.trucks.share": 1e-6, "macro": []}
    found = arrays(ring(settings=settings | {"initial.density": 0.5, "output.dx": 0.005}))
    density = found["particles/classes/trucks/density"]
    assert (np.count_nonzero(density, axis=1) == 1).all()
    moved = 0.005 * (density[-1].argmax() - density[0].argmax()) % 2
    assert moved == pytest.approx(0.5 * 0.6 * (1 - 0.5**2), abs=0.006)


@pytest.mark.long
def test_eight_classes_each_keep_their_own_speed():
    tops = np.linspace(0.3, 1, 8)
    classes = [
        {"name": f"c{k}", "share": 0.125, "size": 0.5 + k / 7, "speed": f"{top}*(1 - rho)"}
        for k, top in enumerate(tops)
    ]
    settings = PARTICLES | {"class": classes, "kernel.eta": 0.1, "initial.density": 0.5}
    found, names = arrays(ring(settings=settings, dx=0.02)), [each["name"] for each in classes]
    for group, slack in (("macro/model", 1e-12), ("particles", 0.01)):
        speeds = by_class(found, "speed", group, names)[:, -1].mean(axis=1)
        np.testing.assert_allclose(speeds, 0.5 * tops, rtol=slack)


def test_a_new_share_compiles_nothing():
    arrays(ring(settings=PARTICLES, dx=0.02))
    compiled = set(binding._loaded)
    for share in (0.0, 0.35, 1.0):
        arrays(ring(settings=PARTICLES | {"class.trucks.share": share, "class.size": 1.1}, dx=0.02))
    assert set(binding._loaded) == compiled


def test_the_dispersion_relation_and_its_critical_shares():
    for share, rate in GROWTH_RATES.items():
        case = load_case("assisted", {"class.assisted.share": share})
        assert stability.growth_rate(case) == pytest.approx(rate, abs=5e-4)
    on_the_ring, endless = stability.stability_lines(case)[2:]
    assert "is 0.2262: waves die out above" in on_the_ring and "is 0.2745" in endless


def test_a_mixture_of_two_speeds_has_no_critical_share():
    case = load_case("assisted", {"class.assisted.speed": "0.9*(1 - rho)"})
    assert "waves grow in every mixture" in stability.stability_lines(case)[2]


def test_the_roots_solve_the_relation_where_the_classes_differ_in_all():
    """The relation itself, with the transform of the linear kernel in closed form."""
    case = ring("kinetic", MEETINGS | {"initial.density": 0.5, "model.epsilon": 0.004})
    rate, k, load = stability.growth_rate(case), np.pi, 0.6
    sigma = rate + 1j * np.linspace(-3, 3, 600_001)
    total = 1
    for density, size, top, eta in ((0.4, 1, 1, 0.1), (0.1, 2, 0.6, 0.3)):
        z, s, tau = 1j * k * eta, sigma + 1j * k * top * (1 - load**2), 0.008 / (eta / 2 * 0.5)
        transform = 2 * (np.exp(z) - 1 - z) / z**2
        total = total - 1j * k * size * density * 2 * top * load * transform / (s * (1 + tau * s))
    assert rate > 0 and np.abs(total).min() < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("share", GROWTH_RATES)
def test_growth_rates_on_the_grid(share):
    settings = {"class.assisted.share": share, "particles": None, "output.dx": None, "time.end": 3}
    found = arrays(load_case("assisted", settings | {"initial.density": "0.5 + 0.001*sin(2*pi*x)"}))
    density = xr.DataArray(found["macro/kinetic/density"], {"time": found["time"]}, ("time", "x"))
    print(f"share {share}: {stability.measured_growth_rate(density):.4f}")
    assert stability.measured_growth_rate(density) == pytest.approx(GROWTH_RATES[share], abs=0.02)


REFUSED = {
    "shares add up to 0.7.*leave one out": {"class.cars.share": 0.5},
    "shares add up to 1.1.*lower them": {"class": [CARS, TRUCKS, {"name": "vans", "share": 0.9}]},
    "shares add up to.*at x = ": {"class.cars.share": 0.8, "class.trucks.share": "0.2 + 0.1*x"},
    "class.trucks.share = -0.1": {"class.trucks.share": -0.1},
    "class.trucks.share is missing.*every class but one": {"class.trucks.share": None},
    "class.name = .Cars. is used twice": {"class.trucks.name": "Cars"},
    "class.name is missing": {"class.trucks.name": None},
    "class.trucks.size = 0": {"class.trucks.size": 0},
    "class.trucks.size = -2": {"class.trucks.size": -2},
    "class.trucks.eta = 5": {"class.trucks.eta": 5},
    "model.a is missing, and class cars has none": PARTICLES | {"model.a": None},
    "class.trucks.speed": {"class.trucks.speed": "2 - rho"},
    "class.trucks.a = 3": PARTICLES | {"class.trucks.a": 3},
    r"matches no \[\[class\]\]": {"class.lorries.share": 0.1},
    "at most 8": {"class": [{"name": f"c{k}", "share": 1 / 9} for k in range(9)]},
    "lwr.* has no form with classes; use one of": {"macro.model": "lwr"},
    "arz.* has no form with classes; use one of": {"macro.model": "arz"},
    "follow-the-leader.* has no form with classes; use optimal-speed": {
        "model": {"kind": "follow-the-leader", "epsilon": 0.01, "lambda": 0.5},
        "particles.count": 100,
    },
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        ring(settings={"kernel.eta": 0.1} | REFUSED[message])


def test_the_whole_is_the_sum_of_its_classes():
    found = arrays(ring(settings=PARTICLES | {"class": [CARS, TRUCKS]}, dx=0.02))
    for group in ("particles", "macro/model"):
        for field in ("density", "flow"):
            parts = by_class(found, field, group, NAMES).sum(axis=0)
            np.testing.assert_allclose(parts, found[f"{group}/{field}"], rtol=1e-12)
