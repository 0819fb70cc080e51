"""A corridor over several days: runs, count ramps, first values, baselines and journeys."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from corridor import COUNTS, DATES, MINUTES, corridor, noisy, steady, write_days
from numpy.testing import assert_allclose, assert_array_equal
from roads import PARTICLES
from test_detectors import CLEAN, UNITS

from mpi_traffic import InputError, load_case, open_result, prepare, simulate
from mpi_traffic.analysis.journeys import journeys
from mpi_traffic.analysis.scores import Scorer, interpolated, measured_fields, usual_day
from mpi_traffic.loading.days import day_case, day_names, read_off
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.in_memory import solve, solve_for_readings

SPEED, ROWS = "macro/lwr/measured/speed", len(MINUTES)
FIRST_VALUES = {
    "parameters.most": {"x": "stations", "value": "capacity"},
    "parameters.jam": {"x": "stations", "value": "jam density"},
}


def only(date):
    return {"measured.from": date, "measured.to": date}


def by_day(field):
    return field.reshape(len(DATES), ROWS, *field.shape[1:])


@pytest.mark.long
def test_a_day_runs_the_same_among_others_alone_and_from_its_own_keys():
    write_days(*noisy())
    ramp = {"ramp": [{"start": 600, "end": 700, "flow": "joining"}]}
    given = corridor(ramp | {"parameters.joining": {"t": [0, 300], "value": [0, 900]}})
    case = load_case(given)
    together, day = prepare(case)(), day_case(case, 2)
    alone = load_case(given, read_off(case) | only(DATES[2]))
    for same in (day, alone, load_case(day, {"macro.dx": 50}), load_case(day.to_dict())):
        found = solve(same, Team(None))
        assert_array_equal(found[SPEED], by_day(together[SPEED])[2])
        assert_array_equal(found["macro/lwr/delay"], together[f"days/{DATES[2]}/macro/lwr/delay"])
    assert_array_equal(solve_for_readings(day)["macro/lwr"]["speed"], found[SPEED])
    assert not np.array_equal(found[SPEED], by_day(together[SPEED])[1])


@pytest.mark.long
def test_run_leaves_a_result_for_each_day_and_one_table(command):
    write_days(*noisy())
    Path("c.toml").write_text(tomli_w.dumps(corridor({"measured.score_from": DATES[2]})))
    printed, expected = command("run", "c.toml"), prepare("c.toml")()
    for date, speed in zip(DATES, by_day(expected[SPEED]), strict=True):
        assert_array_equal(open_result(f"results/c-days/{date}.h5")[SPEED], speed)
    assert Path("results/c-days/summary.txt").read_text() in printed
    assert f"{expected['macro/lwr/measured/error_speed']:.4g}" in printed
    assert "the usual day" in printed and printed.count("(fitted)") == 2
    assert "4 are finished already" in command("run", "c.toml")
    assert "0 are finished already" in command("run", "c.toml", "--overwrite")
    assert list(simulate("c.toml").children) == DATES
    assert "each of 4 days is a run of its own" in command("check", "c.toml")


def test_one_day_is_a_plain_run_even_if_it_was_fitted(command):
    write_days(*noisy())
    case = load_case(corridor({"measured.score_from": DATES[2]}))
    Path("c.toml").write_text(tomli_w.dumps(corridor(read_off(case) | only(DATES[0]))))
    printed = command("run", "c.toml", "--no-plot", "--set", f"measured.score_from={DATES[2]}")
    assert "the delay is" in printed and "nothing is scored" in printed
    stored = tomllib.loads(open_result("results/c.h5").attrs["case"])
    assert stored["measured"]["ramps"]["counts"] == list(case.measured.ramps["counts"])


def test_a_sweep_does_not_take_the_first_day_for_all(command):
    write_days(*steady())
    Path("c.toml").write_text(tomli_w.dumps(corridor({"sweep": {"parameters.wave": [20, 21]}})))
    assert "choose one with measured.from" in command("sweep", "c.toml", status=2)


def test_a_day_with_a_dead_end_is_left_out_with_a_notice():
    flow, speed = noisy()
    flow[0, :, 0], speed[3, 8:], flow[3, 8:] = np.nan, np.nan, np.nan
    write_days(flow, speed)
    case = load_case(corridor())
    assert day_names(case) == DATES[1:] and not Scorer(case).rows[:ROWS].any()
    assert any(f"on {DATES[0]}; such a day is neither run" in line for line in case.notices)
    assert np.isfinite(solve(case, Team(None))["macro/lwr/measured/error_speed"])


def test_each_day_has_its_warm_up():
    write_days(*steady())
    rows = Scorer(load_case(corridor({"measured.warm_up": 180}))).rows
    assert_array_equal(by_day(rows), [MINUTES >= 3] * len(DATES))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"macro.model": "nonlocal-speed", "kernel.eta": 100}, marks=pytest.mark.long),
        pytest.param(
            {"macro": [{"model": "arz", "dx": 50, "pressure": "rho/3", "relaxation": 10}]},
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_flow_changes_by_the_ratio_of_the_counts(settings):
    """It is exact in a scheme of one stage. The stages of muscl differ beside a kink."""
    write_days(*steady())
    day = day_case(load_case(corridor(settings | {"macro.scheme": "upwind"})), 1)
    found, group = solve(day, Team(None)), day.models[0].group
    flows = found[f"{group}/measured/flow"][-1]
    assert_allclose(flows / flows[0], COUNTS / COUNTS[0], rtol=1e-6)
    mass = found[f"{group}/density"].mean(axis=1) * 2
    assert_allclose(mass - mass[0], found[f"{group}/entered"] - found[f"{group}/left"], atol=1e-8)


def test_traffic_that_joins_by_the_counts_never_passes_the_jam_density():
    write_days(*steady())
    steep = {"x": [1000, 1050], "counts": [1, 1000]}
    case = load_case(corridor({"measured.ramps": steep, "downstream.flow": 0} | only(DATES[0])))
    assert solve(case, Team(None))["macro/lwr/density"].max() == pytest.approx(300, rel=1e-9)


def test_a_gap_on_a_busy_day_or_a_dead_station_is_no_ramp():
    flow, speed = steady()
    flow[3, :, 2] = flow[:, :, 1] = speed[:, :, 1] = np.nan
    write_days(flow, speed)
    ramps = load_case(corridor()).measured.ramps
    assert ramps["x"] == (0, 1000, 1500, 2000)
    assert_allclose(ramps["counts"], 1.15 * COUNTS[[0, 2, 3, 4]])


def test_first_values_are_read_off_each_station():
    flow, speed = steady()
    flow[0, :6, 1], speed[0, :6, 1] = 2000, 10
    write_days(flow, speed)
    found = {n: p.value for n, p in load_case(corridor(FIRST_VALUES)).parameters.items() if p != 20}
    assert_allclose(found["free"], 100)
    assert_allclose(found["most"], capacity := 1.1 * 1.3 * COUNTS)
    without_a_queue = capacity / 100 + capacity / 20
    assert_allclose(found["jam"], [without_a_queue[0], 200 + 2000 / 20, *without_a_queue[2:]])


def test_held_out_days_reach_no_first_value_count_ratio_or_usual_day():
    def seen(days_changed):
        fields = noisy()
        fields[:, days_changed, :, 1:-1] *= 0.4
        write_days(*fields)
        case = load_case(corridor(FIRST_VALUES | {"measured.score_from": DATES[2]}))
        return read_off(case) | {"usual": usual_day(case)["speed"].tolist()}

    plain, held_out, fitted = seen([]), seen([2, 3]), seen([0, 1])
    assert held_out == plain and len(plain) == 5
    assert all(fitted[key] != plain[key] for key in plain)


def test_the_usual_day_is_the_mean_of_the_other_days():
    flow, speed = noisy()
    speed[1:, 4, 2] = np.nan
    write_days(flow, speed)
    case = load_case(corridor())
    expected = speed[1:].mean(axis=0)
    expected[4, 2] = interpolated(case)["speed"][4, 2]
    assert_allclose(by_day(usual_day(case)["speed"])[0], expected)
    assert usual_day(day_case(case, 0)) is None


def test_travel_time_and_delay_from_the_stations():
    flow, speed = steady()
    speed[1, :, 2] = 25  # for the 500 m around that station, at 3,960 veh/h
    speed[1, 5, 2] = np.nan
    write_days(flow, speed)
    case = load_case(corridor())
    travel_time, delay = map(by_day, journeys(case, measured_fields(case)))
    assert_allclose(travel_time[:2, 0], [72, 72 + 54])
    assert np.isnan(travel_time[1, -3:]).all() and not np.isnan(travel_time[1, :-3]).any()
    assert_allclose(delay.sum(axis=1), [0, 3960 * 12 / 60 * 54, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (PARTICLES, "measured.ramps = 'counts' .* which particles cannot; use"),
        (PARTICLES | {"particles": None, "macro.model": "kinetic"}, "which kinetic cannot"),
        ({"measured.ramps": {"x": [0, 1], "counts": [1]}}, "nor a table like"),
        ({"measured.ramps": {"x": [1, 0], "counts": [1, 1]}}, "rising order"),
        ({"measured.ramps": {"x": [0, 1], "counts": [1, 0]}}, "not positive"),
        ({"measured.warm_up": 720}, "warm_up = 720.* less than 720"),
        ({"measured.score_from": DATES[0]}, "leaves no earlier times"),
        ({"measured.score_from": "2021-04-01"}, "leaves nothing to score"),
        ({"time.end": 800}, "of every day; make it at most 720"),
        ({"parameters.free": "fre speed"}, "did you mean free speed"),
        ({"parameters.jam": "jam density"}, 'needs x = "stations"'),
    ],
)
def test_refusals(settings, message):
    write_days(*steady())
    with pytest.raises(InputError, match=message):
        load_case(corridor(settings))


@pytest.mark.parametrize(("top", "is_told"), [(5, True), (100, False)])
def test_a_road_that_cannot_take_the_measured_flow_is_told_of(command, top, is_told):
    Path("d.csv").write_text(CLEAN)
    case = {
        "units": UNITS,
        "measured": {"file": "d.csv", "direction": "rising", "demand": 1},
        "model": {"top_speed": 130, "speed": f"{top}*(1 - rho/300)"},
        "macro": [{"model": "lwr"}],
    }
    Path("c.toml").write_text(tomli_w.dumps(case))
    assert ("that the measured road let in" in command("run", "c.toml", "--no-plot")) == is_told
