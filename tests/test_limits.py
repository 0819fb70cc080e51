"""Which particles converge to which equation: small versions of experiments A to C."""

import pytest

from mpi_traffic import load_case, simulate


def final_distances(name, count):
    """In units of the noise."""
    tree = simulate(load_case(name, {"particles.count": count, "macro.dx": 0.0025}))
    return {
        model: float(found["l1_density"][-1] / found["noise"][-1])
        for model, found in tree["comparison"].children.items()
    }


@pytest.mark.campaign("large-eta-arz-nonlocal-arz")
@pytest.mark.parametrize(
    ("name", "near", "far"),
    [
        ("sampling-cell", "nonlocal-speed", "nonlocal-flux"),
        ("sampling-kinetic", "nonlocal-flux", "nonlocal-speed"),
        ("large-eta", "arz-nonlocal", "arz"),
    ],
)
def test_particles_tell_two_models_apart(name, near, far):
    found = final_distances(name, 200_000)
    assert found[near] < 1.5 and found[far] > 2 * found[near]
    case = load_case(name)
    assert {model.name for model in case.macro_models if model.why_apart()} == {far}


@pytest.mark.campaign("pressure-speed")
@pytest.mark.parametrize("name", ["pressure-speed", "pressure-headway"])
def test_kinetic_particles_give_exact_arz_with_the_scaled_slope(name):
    (distance,) = final_distances(name, 200_000).values()
    assert distance < 2.5


def test_algorithm_2_leaves_plateaus_where_the_printed_arz_has_a_vacuum_and_a_spike():
    end = simulate(load_case("figure6b", {"particles.count": 200_000})).isel(time=-1)
    density = end["particles/density"]
    assert density.sel(x=slice(0.25, 0.55)).mean() == pytest.approx(0.57, abs=0.03)
    assert density.sel(x=slice(-0.8, -0.6)).mean() == pytest.approx(0.28, abs=0.02)
    assert end["comparison/arz/l1_density"] == pytest.approx(0.22, abs=0.05)
