"""Runs that detector data drive, and their scores."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fan import PARTICLES, T, X, fan, fan_case, write_table
from numpy.testing import assert_allclose, assert_array_equal

from mpi_traffic import InputError, StoppedEarly, load_case, open_result, simulate
from mpi_traffic.analysis import measured_plots
from mpi_traffic.analysis.scores import Scorer, interpolated
from mpi_traffic.loading.unused import unused_keys


@pytest.fixture(autouse=True)
def table(in_empty_directory):
    write_table(*fan())


def readings(settings=None):
    return simulate(fan_case(settings), overwrite=True)["macro/lwr/measured"]


def test_the_file_gives_the_road_its_ends_the_start_and_the_span():
    case, (density, _) = load_case(fan_case()), fan()
    assert (case.road.start, case.road.end, case.road.ends, case.time.end) == (0, 1, "open", 2)
    assert case.mass == pytest.approx(np.trapezoid(density[0], X))
    assert_allclose(case.solved_road.upstream.density.at(T), density[:, 0])
    assert_allclose(case.solved_road.downstream.density.at(T), density[:, -1])


def test_the_ends_take_the_measured_speed_or_that_of_the_law():
    density, speed = fan()
    write_table(density, speed / 2)
    arz = {"macro": [{"model": "arz", "pressure": 1}]}
    for solver, choice, expected in (
        (arz, None, speed / 2),
        (arz, "law", 1 - density),
        (PARTICLES, None, 1 - density),
        (PARTICLES, "measured", speed / 2),
    ):
        case = load_case(fan_case(solver | {"measured.end_speed": choice}))
        assert_allclose([case.solved_road.upstream.at(t).state for t in T], expected[:, 0])
        assert ("model.speed" in unused_keys(case)) == (solver is arz and not choice)
    with pytest.raises(InputError, match=r"measured\.end_speed.*model\.speed"):
        load_case(fan_case(arz | {"measured.end_speed": "law", "model.speed": None}))


@pytest.mark.long
def test_every_solver_follows_an_exact_solution():
    result, (density, speed) = simulate(fan_case(PARTICLES)), fan()
    # The density changes by 0.15, and the noise of one cell is about 0.02.
    for solver, most in (("macro/lwr", 2e-3), ("particles", 2e-2)):
        found = result[f"{solver}/measured"]
        for name, exact in (("density", density), ("speed", speed), ("flow", density * speed)):
            error = np.abs(found[name].values - exact)[1:, 1:-1].mean()
            assert error < most and found[f"error_{name}"] == pytest.approx(error)


def test_gaps_are_bridged_at_the_ends_left_out_between_and_counted(command):
    density, speed = fields = fan()
    fields[:, 3:6, 0] = fields[:, 4:12, 2] = np.nan
    write_table(density, speed)
    case = load_case(fan_case())
    bridged = case.solved_road.upstream.density.at(T[4])
    assert bridged == pytest.approx((density[2, 0] + density[6, 0]) / 2)
    Path("fan.toml").write_text(case.to_toml())
    command("run", "fan.toml", "--no-plot", "--output", "results/fan.h5")
    summary, result = Path("results/fan.summary.txt").read_text(), open_result("results/fan.h5")
    assert "bridged: 3 of density" in summary and "not scored: 8 of density" in summary
    assert_array_equal(result["measured/speed"], speed)
    found = result["macro/lwr/measured"]
    errors = np.abs(found["speed"].values - speed)[1:, 1:-1]
    assert found["error_speed"] == pytest.approx(np.nanmean(errors))


@pytest.mark.parametrize("speed", ["0", "", "100"])
def test_counts_of_zero_are_no_traffic_and_are_not_bridged(speed):
    rows = [
        f"{x},{60 * minute},{f'0,{speed}' if 10 <= minute < 20 else '3000,100'}\n"
        for minute in range(31)
        for x in (0, 200, 400)
    ]
    Path("zeros.csv").write_text("x,t,flow (veh/h),speed (km/h)\n" + "".join(rows))
    case = {
        "units": {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km"},
        "measured": {"file": "zeros.csv", "direction": "rising"},
        "model": {"top_speed": 130, "speed": "min(100, 20*(300/rho - 1))"},
        "macro": [{"model": "lwr", "dx": 50}],
    }
    assert simulate(case)["macro/lwr/entered"][-1] == pytest.approx(1000, rel=0.005)


def test_later_rows_of_the_inner_stations_change_the_score_alone():
    before, (density, speed) = readings(), fan()
    density[1:, 1:-1] *= 2
    write_table(density, speed)
    after = readings()
    assert_array_equal(after["density"], before["density"])
    assert after["error_density"] == pytest.approx(density[1:, 1:-1].mean() / 2, rel=0.01)


def test_the_baseline_is_a_straight_line_between_the_ends():
    density, speed = fan(noise=0.05)
    write_table(density, speed)
    case = load_case(fan_case({"measured.score_from": 1.0}))
    line = np.array([np.interp(X, X[[0, -1]], row[[0, -1]]) for row in speed])
    expected = np.abs(line - speed)[10:, 1:-1].mean()
    assert Scorer(case).mean_error(interpolated(case), "speed") == pytest.approx(expected)


def test_falling_positions_give_the_same_run():
    rising = readings()
    write_table(*fan(), x=1 - X)
    assert_allclose(readings({"measured.direction": "falling"})["speed"], rising["speed"])


def test_a_row_stands_for_the_interval_around_it_but_not_for_a_pause():
    begins, ends = replace(
        load_case(fan_case()).measurements, t=np.array([0, 2, 4, 20, 22.0])
    ).intervals
    assert (begins.tolist(), ends.tolist()) == ([0, 1, 3, 19, 21], [1, 3, 5, 21, 22])


@pytest.mark.long
def test_a_run_that_stops_at_every_chance_scores_like_a_whole_one():
    short = {"time.end": 0.5, "output.every": 0.5}
    whole, stops = simulate(fan_case(short), output="whole.h5"), 0
    while True:
        try:
            pieced = simulate(fan_case(short | {"checkpoint.wall_time": 1e-9}), resume=True)
            break
        except StoppedEarly:
            stops += 1
    assert stops > 3 and pieced.equals(whole)
    write_table(*fan(noise=0.01))
    with pytest.raises(InputError, match=r"measured\.file"):
        simulate(fan_case(short), resume=True)


def test_measured_and_simulated_fields_share_a_colour_scale():
    density, speed = fan()
    speed[5, 2] = 0.95
    write_table(density, speed)
    figure = measured_plots.measured(simulate(fan_case()), -1)
    panels = np.reshape(figure.axes[:4], (2, 2))
    assert [panel.get_title() for panel in panels[:, 0]] == ["measured", "lwr"]
    for above, below in panels.T:
        assert above.collections[0].get_clim() == below.collections[0].get_clim()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measured.skip": [0.2, 0.5, 0.65]}, "fewer than three stations.*skip fewer"),
        ({"model.speed": "1 - 20*rho"}, "model.speed.*under 1/3 of the density.*jam density"),
        ({"model.speed": "1 - rho/5000"}, "model.speed.*over 1,000 times the density"),
        ({"time.end": 3}, "time.end = 3.*at most 2"),
        ({"road.start": 0.1}, "road.start = 0.1.*measured.skip"),
        ({"road.end": 2}, r"road.end = 2.*give \[downstream\]"),
        ({"measured.score_from": 5}, "nothing to score"),
    ],
)
def test_a_case_that_contradicts_its_data_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_case(fan_case(settings))


def test_speeds_in_another_unit_than_the_top_speed_are_refused():
    with pytest.raises(InputError, match=r"top_speed = 20.*far below the measured speeds"):
        load_case("detectors", {"model.top_speed": 20, "parameters.free": 20})
