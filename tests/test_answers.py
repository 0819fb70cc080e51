"""Delay, travel time and queues against exact values."""

import numpy as np
import pytest
from roads import PARTICLES, TRIANGLE, arrays, lane_drop, motorway

from mpi_traffic import StoppedEarly, load_case, simulate

RUSH = {"upstream": {"flow": "6000*(t < 600)", "queue": True}, "time.end": 1200, "output.every": 10}
METERED = {
    "road.end": 12_000,
    "upstream": {"flow": 4500, "queue": True},
    "ramp": [
        {"start": 10_500, "end": 10_600, "share": 0.2},
        {"start": 11_000, "end": 11_200, "flow": "where(600 < t < 2400, 2000, 800)", "queue": True},
    ],
    "macro.dx": 50,
    "time.end": 7200,
}


def hours(found):
    return found["delay"][-1] / 3600


@pytest.mark.parametrize("scheme", ["upwind", "muscl"])
def test_a_lane_drop(scheme):
    """1,080 vehicles pile up in an hour and clear in 0.818 h. The last of the rush waits 900 s."""
    found = arrays(lane_drop({"macro.scheme": scheme, "output.detectors": [9000]}))
    assert hours(found) == pytest.approx(0.5 * 1080 * (1 + 1080 / 1320), rel=0.01)
    times = found["travel_time"]
    assert (np.nanmin(times), np.nanmax(times)) == pytest.approx((333.3, 1233.3), rel=0.01)
    assert np.nanmax(found["detectors/flow"]) == pytest.approx(4320)
    # The queue's tail goes back at 1,080/(180 − 50) km/h from t = 3,867 s.
    assert found["queue_length"][20] == pytest.approx(1080 / 130 / 3.6 * (6000 - 3866.7), rel=0.015)
    assert np.isnan(times[-2:]).all() and not np.isnan(times[:-2]).any()
    clear = found["time"][(found["queue_length"] == 0) & (found["time"] > 7200)][0]
    assert 0 <= clear - (7200 + 266.7 + 0.818 * 3600) < 300


def test_a_queue_at_the_entrance():
    found = arrays(motorway(RUSH))
    assert (found["entered"][-1], found["turned_away"][-1]) == pytest.approx((1000, 0))
    assert (found["waiting"].max(), hours(found)) == pytest.approx((166.7, 16.67), rel=0.01)
    arrivals = found["time"][:60]  # Each waits for a fifth of the time gone by.
    np.testing.assert_allclose(found["travel_time"][:60], 72 + arrivals / 5, rtol=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("red", "demand"), [(30, 1500), (20, 2500)])
def test_a_light(red, demand):
    """The formula is for a point. A light that is 5 m long also holds those in it, for 1% more."""
    light = f"{TRIANGLE}*(1 - (200 < x < 201)*(t % 60 < {red}))"
    settings = {"model.speed": light, "upstream.flow": demand, "macro.dx": 1, "output.every": 60}
    found = arrays(motorway(settings | {"road.end": 300, "time.end": 180}))
    each = np.diff(found["delay"])[-1] / (demand / 60)
    assert each == pytest.approx(red**2 / (2 * 60 * (1 - demand / 5000)), rel=0.01)


@pytest.mark.long
def test_a_lasting_limit_is_no_delay_and_a_passing_one_is():
    limit = {"parameters.free": {"x": [0, 1000], "value": [100, 50]}, "output.every": 100}
    found = arrays(motorway(limit))
    assert abs(found["delay"][-1]) < 1e-3 * found["time_spent"][-1]
    assert found["travel_time"][2] == pytest.approx(36 + 72, rel=0.01)
    passing = arrays(motorway({"parameters.free": {"t": [0, 500], "value": [50, 100]}}))
    assert passing["delay"][-3] == pytest.approx(0.5 * passing["time_spent"][-3], rel=0.01)


def test_a_meter_keeps_the_off_ramp_free():
    """600 veh/h too many wait for half an hour, and as long again to clear."""
    assert hours(arrays(motorway(METERED))) == pytest.approx(199.5, rel=0.01)
    found = arrays(motorway(METERED | {"ramp.1.meter": 1400}))
    assert (hours(found), found["most_waiting"][-1]) == pytest.approx((150, 300), rel=0.01)
    assert not found["queue_length"].any()


def test_the_answers_do_not_depend_on_the_snapshots():
    often, rarely = (arrays(lane_drop({"output.every": every})) for every in (20, 3600))
    for name in ("delay", "time_spent", "travel_time", "queue_length"):
        np.testing.assert_allclose(
            often[name][::180], rarely[name], rtol=1e-3, atol=1e-3 * np.nanmax(rarely[name])
        )


def test_the_worst_is_found_between_the_snapshots():
    found = arrays(lane_drop({"output.every": 14_400}))
    assert found["worst_travel_time"][-1] == pytest.approx(1233.3, rel=0.01)
    often = arrays(lane_drop({"output.every": 20}))
    assert found["worst_queue_length"][-1] == pytest.approx(often["queue_length"].max(), rel=0.01)
    found = arrays(motorway(RUSH | {"output.every": 1200}))
    assert found["worst_waiting"][-1] == pytest.approx(1000 / 6, rel=0.01)
    # The last of the rush waits 120 s, and then drives for 72 s.
    assert found["worst_travel_time"][-1] == pytest.approx(192, abs=72 / 32)


@pytest.mark.parametrize("scheme", ["upwind", "muscl"])
def test_free_traffic_past_an_off_ramp_has_no_delay(scheme):
    ramp = {"start": 1000, "end": 1200, "share": 0.9}
    found = arrays(motorway({"ramp": [ramp], "macro.scheme": scheme}))
    assert found["delay"].min() >= 0 and found["delay"][-1] < 1e-3 * found["time_spent"][-1]


@pytest.mark.parametrize("end", [{"flow": "6000*(t > 300)"}, {"density": "300*(t < 300)"}])
def test_the_first_vehicle_waits_at_a_closed_exit(end):
    assert arrays(motorway({"downstream": end}))["travel_time"][0] == pytest.approx(300, abs=2)


def test_the_answers_do_not_depend_on_the_units():
    in_hours = {
        "units": {"length": "km", "time": "h"},
        "parameters.jam": {"x": [0, 8], "value": [420, 280]},
        "parameters.demand.t": [0, 1, 2],
        "road.end": 10,
        "macro.dx": 0.05,
        "time.end": 4,
        "output.every": 1 / 12,
    }
    metric, other = arrays(lane_drop()), arrays(lane_drop(in_hours))
    for name, scale in {
        "delay": 3600,
        "travel_time": 3600,
        "queue_length": 1e3,
        "waiting": 1,
    }.items():
        np.testing.assert_allclose(other[name] * scale, metric[name], rtol=1e-6, atol=1e-6)


MERGE = RUSH | {
    "upstream.flow": "5500*(t < 300)",
    "ramp": [{"start": 1200, "end": 1400, "flow": "1500*(t < 300)", "queue": True, "meter": 1000}],
    "time.end": 700,
    "output.every": 50,
}


@pytest.mark.long
def test_particles_have_the_answers_of_their_model():
    case = motorway(MERGE | PARTICLES | {"macro.model": "nonlocal-speed", "macro.dx": 10})
    particles, model = (arrays(case, model.group) for model in case.models)
    assert hours(particles) == pytest.approx(hours(model), rel=0.03)
    np.testing.assert_allclose(particles["travel_time"][:7], model["travel_time"][:7], rtol=0.03)
    counts = {name: np.round(rows / case.vehicle_mass, 6) for name, rows in particles.items()}
    assert counts["waiting"].max() > 1000 and not (counts["waiting"] % 1).any()
    assert (counts["demanded"] == counts["entered"] + counts["waiting"]).all()


@pytest.mark.long
def test_the_grid_solver_has_the_answers_of_its_limit():
    settings = MERGE | PARTICLES | {"particles": None, "model.epsilon": 1e-4, "initial.density": 5}
    models = [{"model": "kinetic", "dx": 20, "states": 21}, {"model": "nonlocal-flux", "dx": 20}]
    case = motorway(settings | {"macro": models})
    grid, limit = (arrays(case, model.group) for model in case.models)
    assert hours(grid) == pytest.approx(hours(limit), rel=0.03)
    np.testing.assert_allclose(grid["travel_time"][:6], limit["travel_time"][:6], rtol=0.03)
    np.testing.assert_allclose(grid["demanded"], grid["entered"] + grid["waiting"], rtol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(
    "solver",
    [
        {},
        PARTICLES | {"macro.model": "nonlocal-speed"},
        pytest.param(
            {"macro.model": "arz", "macro.pressure": 1, "macro.relaxation": 5},
            marks=pytest.mark.long,
        ),
        pytest.param(
            PARTICLES | {"particles": None, "macro": [{"model": "kinetic", "dx": 50, "states": 6}]},
            marks=pytest.mark.long,
        ),
    ],
    ids=["lwr", "particles", "arz", "kinetic"],
)
def test_a_restart_with_vehicles_waiting_changes_nothing(solver):
    case = motorway(MERGE | solver)
    whole = simulate(case, output="whole.h5")
    with pytest.raises(StoppedEarly):
        simulate(load_case(case, {"checkpoint.wall_time": 1e-9}), output="parts.h5")
    part = simulate(load_case(case, {"time.end": 250}), output="parts.h5", resume=True)
    assert part[f"{case.models[0].group}/waiting"][-1] > 30
    assert simulate(case, output="parts.h5", resume=True).equals(whole)
