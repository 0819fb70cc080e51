"""Vehicles on open roads and at ramps, against exact flows and against their models."""

import math

import numpy as np
import pytest
from common import particles
from support import open_road

from mpi_traffic import simulate
from mpi_traffic.analysis.distances import averaged, l1

RAMPS = [{"start": 0.21, "end": 0.33, "share": 0.25}, {"start": 0.6, "end": 0.68, "flow": 0.05}]
FOLLOWERS = {
    "model": {"kind": "follow-the-leader", "lambda": 0.1, "epsilon": 0.1 * 0.02**2 / 12 / 0.5},
    "kernel.eta": 0.02,
    "particles": {"count": 50_000, "sampling": "kinetic", "dx": 0.005, "dt": 0.002},
}


def final(case):
    return simulate(case)["particles"].isel(time=-1)


@pytest.mark.long
def test_a_demand_is_met_and_ramps_take_and_give_their_flows():
    settings = {"upstream.flow": 0.16, "ramp": RAMPS, "output.detectors": [0.1, 0.5, 0.9]}
    case = open_road(settings | {"time.end": 4, "output.every": 1})
    result = simulate(case)["particles"]
    readings = result["detectors"].isel(time=-1)
    np.testing.assert_allclose(readings["flow"], [0.16, 0.12, 0.17], rtol=0.003)
    free_branch = 0.5 - np.sqrt(0.25 - np.array([0.16, 0.12, 0.17]))
    np.testing.assert_allclose(readings["density"], free_branch, rtol=0.01)
    np.testing.assert_allclose(readings["speed"], 1 - free_branch, rtol=0.01)
    assert result["entered"][-1] == pytest.approx(4 * 0.21, rel=0.003)
    on_road = (result["density"].mean("x") / case.vehicle_mass).round()
    assert (((result["entered"] - result["left"]) / case.vehicle_mass).round() == on_road).all()


def test_a_road_fills_and_empties_again():
    """The pulse is far shorter than the time between two outputs, and than a step."""
    settings = {"upstream.flow": "0.2*(0.5 < t < 0.5003)", "time.end": 3, "output.every": 1}
    case = open_road(settings | {"particles.count": 500_000})
    result = simulate(case)["particles"]
    assert result["entered"][-1] == pytest.approx(0.2 * 0.0003, abs=case.vehicle_mass)
    assert result["left"][-1] == result["entered"][-1] and not result["density"][-1].any()


@pytest.mark.campaign("cell-{'upstream.speed': 0.7, 'upstream.spread': 0.1}")
@pytest.mark.parametrize("given", [{}, {"upstream.speed": 0.7, "upstream.spread": 0.1}], ids=str)
@pytest.mark.parametrize("sampling", ["cell", "kinetic"])
def test_a_jam_that_reaches_the_entrance_throttles_the_inflow(sampling, given):
    settings = {"upstream.density": 0.3, "downstream.density": 0.9, "initial.density": 0.9}
    settings |= {"particles.sampling": sampling, "particles.empty_cells": None, **given}
    if sampling == "kinetic":
        settings |= {"model.epsilon": 2e-5, "particles.dt": 0.002}
    result = simulate(open_road(settings | {"time.end": 2, "output.every": 1}))["particles"]
    assert result["entered"].diff("time")[-1] == pytest.approx(0.9 * 0.1, rel=0.03)
    assert result["density"][-1].coarsen(x=5).mean().max() < 1


@pytest.mark.long
def test_followers_enter_a_jam_at_the_flow_of_arz():
    """w = 0.7 + 0.5·0.4 meets u = 0.1: a shock to ρ = 1.6 leaves through the entrance."""
    settings = {
        "initial": {"density": 1.6, "speed": 0.1},
        "upstream": {"density": 0.4, "speed": 0.7},
    }
    case = open_road(FOLLOWERS | settings | {"time.end": 2, "output.every": 1})
    result = simulate(case)["particles"]
    assert result["entered"].diff("time")[-1] == pytest.approx(1.6 * 0.1, rel=0.1)


@pytest.mark.campaign("speed")
@pytest.mark.parametrize("state", ["speed", "headway"])
def test_uniform_followers_stay_uniform(state):
    kind = {"model.kind": "headway"} if state == "headway" else {}
    initial = {"initial": {"density": 0.5, state: 0.6, "spread": 0.05}, "time.end": 1.5}
    end = final(open_road(FOLLOWERS | kind | initial | {"model.epsilon": 1e-4}))
    speed = 0.6 if state == "speed" else 0.6 / 1.6
    assert end["density"].mean() == pytest.approx(0.5, rel=0.01)
    assert end["left"] == pytest.approx(0.5 * speed * 1.5, rel=0.015)


def test_a_stretch_of_a_long_ring_run_as_an_open_road():
    jam = {"initial.breaks": [0.4, 0.6], "initial.density": [0.2, 0.8, 0.4], "time.end": 0.8}
    ring = {"road": {"start": -3, "end": 4}, "particles": None, "output.dx": None}
    ring |= {"macro": [{"model": "nonlocal-speed", "dx": 0.002}]}
    truth = simulate(open_road(jam | ring))["macro/nonlocal-speed/density"][-1].sel(x=slice(0, 1))
    found = final(open_road(jam | {"particles.count": 100_000}))["density"]
    assert l1(found.values, truth.values, 1) < 0.01


def test_empty_cells_are_met_at_the_rate_of_full_ones():
    """A lone vehicle relaxes to V(0) at the rate a·η/(2(η + Δx))/ε of Algorithm 1."""
    lone = {"initial": {"breaks": [1e-6], "density": [1e-3, 0], "speed": 0}, "particles.count": 1}
    lone["upstream.density"] = 0
    solver = particles(open_road(lone | {"model.a": 1e-3, "model.epsilon": 4e-5}), until=0.1)
    speed = np.nanmax(solver.profiles()["speed"])
    assert -math.log(1 - speed) == pytest.approx(1e-3 * 0.4 / 4e-5 * 0.1, rel=0.1)


@pytest.mark.long
def test_a_red_light_holds_the_traffic_only_if_empty_cells_are_met():
    light = {"model.speed": "(1 - rho)*(1 - (0.5 < x < 0.6))", "upstream.density": 0.2}
    assert final(open_road(light | {"model.a": 1, "time.end": 1.5}))["left"] < 1e-3
    assert final(open_road(light | {"particles.empty_cells": None, "time.end": 1.5}))["left"] > 0


def test_ramps_on_a_ring():
    ring = {"road.ends": "periodic", "initial.density": 0, "ramp": RAMPS, "time.end": 3}
    case = open_road(ring)
    end = final(case)
    assert end["entered"] == pytest.approx(0.15, rel=0.003) and end["left"] > 0.01
    assert end["density"].mean() == pytest.approx(float(end["entered"] - end["left"]), rel=1e-12)


@pytest.mark.long
def test_particles_at_a_bottleneck_with_a_ramp_agree_with_their_model():
    case = open_road(
        {
            "model.speed": "(1 - rho)*where(0.7 < x < 0.85, 0.5, 1)",
            "model.epsilon": 5e-4,
            "initial.density": 0.2,
            "ramp": [{"start": 0.3, "end": 0.4, "flow": 0.04}],
            "particles.count": 500_000,
            "particles.dx": 0.005,
            "macro": [{"model": "nonlocal-speed", "dx": 0.001}],
            "time.end": 1.5,
        }
    )
    end = simulate(case).isel(time=-1)
    found = end["particles/density"].values
    model = averaged(end["macro/nonlocal-speed/density"].values, len(found))
    print("L1 at the bottleneck:", float(end["comparison/nonlocal-speed/l1_density"]))
    assert end["comparison/nonlocal-speed/l1_density"] < 0.03
    assert model.max() > 0.8 and abs(np.argmax(found > 0.55) - np.argmax(model > 0.55)) <= 1


@pytest.mark.long
def test_memory_stays_flat_while_a_hundred_road_loads_pass():
    settings = {"initial.density": 0.1, "model.epsilon": 0.02, "particles.count": 50_000}
    solver, sizes = particles(open_road(settings)), set()
    while solver.time < 112:
        solver.step(112)
        sizes.add(len(solver.fleet.state))
    assert solver.tally().went[-1] > 100 * 0.1 and max(sizes) < 2 * 50_000


def test_counts_and_streams_stay_sound_past_four_billion():
    """Neither a count nor a stream's number is cut to 32 bits."""
    case = open_road({"initial.density": 0.2})
    early, late = particles(case), particles(case)
    late.transfer.ledger[:, :2], late._sweeps = 2**40, 2**32
    for solver in (early, late):
        while solver.time < 0.5:
            solver.step(0.5)
    entered, left = late.transfer.ledger[[0, -1], [0, 1]] - 2**40
    assert 20_000 + entered - left == late.count() and entered == pytest.approx(8000, rel=0.01)
    assert not np.array_equal(early.profiles()["density"], late.profiles()["density"])
