"""Ordinary roads on which it is easy to give a wrong number without a word."""

import re
from pathlib import Path

import numpy as np
import pytest
from roads import PARTICLES, TRIANGLE, arrays, motorway

from mpi_traffic.analysis.expectations import cautions
from mpi_traffic.macro import scalar

ARZ = {"macro": [{"model": "arz", "dx": 20, "pressure": 2.5, "relaxation": 2}]}
RED_LIGHT = {
    "parameters": {"free": 50, "wave": 15, "jam": 150},
    "model": {"top_speed": 50, "speed": f"{TRIANGLE}*(1 - (300 < x < 325))"},
    "road.end": 500,
    "upstream.flow": 900,
    "macro.dx": 2.5,
    "time.end": 200,
}


def summary(command, case):
    Path("road.toml").write_text(case.to_toml())
    return command("run", "road.toml", "--no-plot")


def last_outflow(found):
    return np.diff(found["left"])[-1] / np.diff(found["time"])[-1] * 3600


@pytest.mark.long
@pytest.mark.parametrize(("demand", "passed"), [(1000, 1000), (2000, 1435.3)])
def test_a_speed_that_never_reaches_0_has_its_capacity(demand, passed):
    """At 20 km/h it is 20·40·√(2 ln 5)."""
    speed = "min(free, max(3, 100*exp(-0.5*(rho/40)^2)))"
    zone = {"free": {"x": [0, 1000, 1500], "value": [100, 20, 100]}}
    found = arrays(motorway({"parameters": zone, "model.speed": speed, "upstream.flow": demand}))
    assert last_outflow(found) == pytest.approx(passed, rel=1e-4)
    assert (found["queue_length"][-1] > 0) == (demand > passed)


@pytest.mark.long
def test_a_huge_jam_density_makes_a_queue_of_no_length():
    """83.3 vehicles pile up in 300 s and clear in 100 s: 4.63 veh·h, beside 6.67 of travel."""
    settings = {
        "parameters": {"most": {"x": [0, 1500], "value": [5000, 3000]}},
        "model.speed": "min(100, most*(1 - rho/1e6)/rho)",
        "upstream.flow": "4000*(t < 300)",
    }
    found = arrays(motorway(settings))
    assert found["left"][-1] == pytest.approx(1000 / 3)
    assert found["time_spent"][-1] / 3600 == pytest.approx(6.667 + 4.630, rel=0.01)


@pytest.mark.campaign("even")
@pytest.mark.parametrize("jam", [300, {"x": [0, 1500], "value": [300, 200]}], ids=["even", "drop"])
def test_the_time_step_does_not_hang_on_the_samples(monkeypatch, jam):
    case = {"parameters": {"free": 100, "wave": 20, "jam": jam}, "upstream.flow": "4000*(t < 300)"}
    sound, bounds = arrays(motorway(case)), scalar.bounds
    monkeypatch.setattr(scalar, "bounds", lambda *given: np.multiply(bounds(*given), [1, 0.3]))
    fooled = arrays(motorway(case))
    assert fooled["time_spent"][-1] == pytest.approx(sound["time_spent"][-1], rel=0.01)
    assert fooled["density"].max() < 1.05 * sound["density"].max()


@pytest.mark.campaign("lwr")
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"macro.model": "nonlocal-speed", "kernel.eta": 50},
        pytest.param(ARZ, marks=pytest.mark.long),
    ],
    ids=["lwr", "nonlocal-speed", "arz"],
)
def test_a_ramp_stops_at_the_jam_density(model):
    ramp = [{"start": 1000, "end": 1200, "flow": 900}]
    blocked = {"initial.density": 30, "downstream": {"flow": 600}, "ramp": ramp, "time.end": 900}
    found = arrays(motorway(blocked | model))
    assert found["density"].max() == pytest.approx(300, rel=1e-6)
    assert found["entered"][-1] + found["turned_away"][-1] == pytest.approx(3900 / 4)


@pytest.mark.parametrize("speed", [120, 40])
def test_a_given_speed_loses_no_demand(speed):
    found = arrays(motorway({"model.top_speed": 130, "upstream.speed": speed, "time.end": 300}))
    assert found["entered"][-1] == pytest.approx(250)


@pytest.mark.long
def test_arz_says_when_it_passes_the_top_speed(command):
    fan = {"model.top_speed": 110, "upstream.speed": 40, "time.end": 30} | ARZ
    printed = summary(command, motorway(fan | {"macro.relaxation": 10}))
    assert "above the top speed" in printed and "turned away" not in printed


def test_the_summary_counts_who_is_turned_away_in_columns_apart(command):
    printed = summary(command, motorway({"upstream.flow": "6000*(t < 600)", "time.end": 1200}))
    assert "166.7 vehicles could not enter" in printed
    (row,) = re.findall(r"^  lwr +0 .*", printed, re.M)
    assert [float(cell) for cell in row.split()[1:]] == pytest.approx(
        [0, 833.3, 833.3, 0, 0], abs=0.1
    )


@pytest.mark.long
def test_arz_at_a_red_light_is_cautioned_with_a_remedy_that_works():
    case = motorway(RED_LIGHT | {"macro.model": "arz", "macro.pressure": 2, "macro.relaxation": 5})
    assert last_outflow(arrays(case)) == pytest.approx(900, rel=1e-3)
    (caution,) = cautions(case)
    shorter = float(re.search(r"lower macro.relaxation to ([\d.]+)", caution)[1])
    assert arrays(motorway(case.document | {"macro.relaxation": shorter}))["left"][-1] < 0.01


@pytest.mark.parametrize(("eta", "passes"), [(25, False), (60, True)])
def test_a_light_shorter_than_eta_is_cautioned(eta, passes):
    case = motorway(RED_LIGHT | {"macro.model": "nonlocal-speed", "kernel.eta": eta})
    assert (
        (arrays(case)["left"][-1] > 1e-6)
        == passes
        == ("sees past a red" in "".join(cautions(case)))
    )


def test_particles_that_cannot_stop_in_time_are_cautioned():
    particles = {"model.kind": "optimal-speed", "model.a": 1, "kernel.eta": 20, "macro": []}
    particles["particles"] = {"count": 1000, "empty_cells": "free"}
    road = {key: value for key, value in RED_LIGHT.items() if key != "macro.dx"} | particles
    assert cautions(motorway(road | {"model.epsilon": 0.04})) == []
    assert "drive through a red light" in cautions(motorway(road | {"model.epsilon": 1}))[0]


@pytest.mark.long
def test_a_density_far_past_the_jam_density_is_cautioned(command):
    case = motorway(RED_LIGHT | {"macro.model": "nonlocal-density", "kernel.eta": 20})
    assert "caution: nonlocal-density packs the road" in summary(command, case)
    assert "caution" not in summary(command, motorway(RED_LIGHT))


def test_the_grid_solver_is_cautioned_before_an_empty_road():
    grid = {"model.kind": "optimal-speed", "model.a": 1, "model.epsilon": 0.02, "kernel.eta": 80}
    grid |= {"macro.model": "kinetic", "initial.breaks": [1000]}
    assert "a queue may never start" in cautions(motorway(grid | {"initial.density": [300, 0]}))[0]
    assert cautions(motorway(grid | {"initial.density": [300, 5]})) == []


@pytest.mark.long
def test_a_stiff_relaxation_is_cautioned_with_a_remedy_that_works():
    drop = {"parameters.jam": {"x": [0, 1500], "value": [450, 300]}, "upstream.flow": 6000} | ARZ
    case = motorway(drop | {"macro.relaxation": 0.01})
    assert last_outflow(arrays(case)) < 0.9 * 5000
    longer = float(re.search(r"raise macro.relaxation to ([\d.]+)", cautions(case)[0])[1])
    mended = motorway(drop | {"macro.relaxation": longer})
    assert cautions(mended) == [] and last_outflow(arrays(mended)) > 0.97 * 5000


TABLE = {"t": [0, 1200], "value": [1000, 3000]}


@pytest.mark.parametrize(
    ("flow", "table", "mean"),
    [
        ("2000*(1 - t/600)", TABLE, 1000),
        ("d - 2000", TABLE | {"value": [4000, 0], "between": "linear"}, 1000),
        ("d", TABLE | {"between": "linear"}, 1500),
        ("where(t < 900, d, 0)", TABLE | {"between": "linear"}, 1500),
        ("where(t < 900, d, 0)", TABLE, 1000),
    ],
)
def test_what_a_demand_does_after_the_end_changes_nothing(flow, table, mean):
    found = arrays(motorway({"upstream.flow": flow, "parameters.d": table}))
    assert found["entered"][-1] == pytest.approx(mean / 6, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"model.speed": TRIANGLE.replace("free", "where(0 < x < 900, 60, 100)")},
        {"parameters.free": {"x": [0, 20], "value": [100, 60]}, "kernel.eta": 200}
        | {"macro.model": "nonlocal-speed"},
    ],
    ids=["from the entrance on", "in sight of it"],
)
def test_a_limit_near_the_entrance_passes_a_demand_below_its_capacity(settings):
    """That is 4,500 veh/h."""
    found = arrays(motorway(settings | {"upstream.flow": 4000}))
    assert found["entered"][-1] == pytest.approx(4000 / 6)


@pytest.mark.parametrize("jam", [120, 150, 200])
def test_a_speed_that_is_undefined_past_the_jam_is_0_there(jam):
    settings = {"model.speed": f"100*(1 - rho/{jam})**1.5", "downstream": {"flow": 0}}
    found = arrays(motorway(settings | {"upstream.flow": 1500, "time.end": 3600}))
    assert found["density"][-1] == pytest.approx(jam, rel=0.02)


@pytest.mark.parametrize("solver", [{}, PARTICLES | {"macro": [], "particles.count": 500}])
def test_a_road_that_is_closed_at_its_entrance_turns_all_away(solver):
    found = arrays(motorway({"parameters.free": {"x": [0, 100], "value": [0, 100]}} | solver))
    assert (found["entered"][-1], found["turned_away"][-1]) == pytest.approx((0, 500), rel=0.1)
