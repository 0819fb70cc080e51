"""Delay, travel times and queues in export, plot and sweep."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from roads import PARTICLES
from short_drop import rows, short_drop, written
from support import DATA

from mpi_traffic import open_result, simulate
from mpi_traffic.analysis import plots, trajectories
from mpi_traffic.analysis.answers import SHOWN, of_whole_run
from mpi_traffic.io import layout
from mpi_traffic.studies.sweep.members import plan_sweep

RELEASED = DATA / "released-1.1"


def test_export_has_every_account_and_answer(command):
    result = simulate(short_drop({"parameters.demand": [5000, 0]}), output="c.h5")["macro/lwr"]
    command("export", "c.h5")
    for file, fields in (("c.accounts.csv", layout.ACCOUNTS), ("c.answers.csv", layout.ANSWERS)):
        for field in fields:
            column = [row[f"{field} ({result[field].units})"] or "nan" for row in rows(file)]
            np.testing.assert_array_equal(np.array(column, float), result[field])
    assert result["waiting"].max() > 100 and rows("c.answers.csv")[-1]["travel_time (s)"] == ""


def test_the_plot_of_answers_is_in_vehicle_hours():
    panels = plots.answers(simulate(short_drop()), -1).axes
    assert len(panels) == len(SHOWN) and panels[0].get_ylabel() == "delay (veh*h)"
    assert panels[0].lines[0].get_ydata()[-1] == pytest.approx(10, rel=0.03)


def test_trajectories_take_as_long_as_the_solvers_trips():
    result = simulate(short_drop({"parameters.demand": [2600, 1000]}))
    figure = plots.spacetime(result, -1)
    assert "speed" in figure.axes[-1].get_ylabel()
    paths = [line.get_xydata() for line in figure.axes[0].lines]
    whole = [path[~np.isnan(path[:, 1]), 0] for path in paths if np.nanmax(path[:, 1]) > 1999]
    begins, ends = np.array([times[[0, -1]] for times in whole]).T
    expected = np.interp(begins, result["time"], result["macro/lwr/travel_time"])
    assert len(whole) > 30 and expected.max() > 2 * expected.min()
    np.testing.assert_allclose(ends - begins, expected, rtol=0.05)
    assert "density" in plots.density(result, -1).axes[-1].get_ylabel()


def test_a_trajectory_waits_at_a_red_light():
    speed = np.ones((5, 10))
    speed[:3, 2] = 0  # until t = 10, half way to the next snapshot
    speed[:, 8:] = np.nan
    starts = np.array([1.0]), np.array([0.0])
    when, where = trajectories.paths(np.arange(5) * 4.0, np.arange(11.0), speed, starts)
    assert np.interp([2, 4, 9.9, 16], when[:, 0], where[:, 0]) == pytest.approx([1, 2, 2, 8], 1e-3)


@pytest.mark.long
def test_an_old_result_is_shown_without_answers(command):
    command("export", RELEASED / "ramps.h5", "--output", "out")
    command("plot", RELEASED / "ramps.h5", "--output", "out")
    names = {path.name for path in Path("out").iterdir()}
    assert {"ramps.spacetime.png", "ramps.density.png", "ramps.accounts.png"} < names
    assert not [name for name in names if "answers" in name]
    assert list(rows("out/ramps.accounts.csv")[0])[2:] == ["entered (veh)", "left (veh)"]
    assert np.isnan(of_whole_run(open_result(RELEASED / "ramps.h5")["particles"].dataset)).all()


@pytest.mark.long
def test_a_resumed_old_run_shows_nothing_for_the_time_that_it_lacks(command):
    for name in ("ramps.toml", "ramps.checkpoint.h5"):
        shutil.copy(RELEASED / name, ".")
    command("run", "ramps.toml", "--resume", "--no-plot")
    command("export", "ramps.h5")
    known = [bool(row["delay (veh*s)"]) for row in rows("ramps.answers.csv")]
    assert known == [False, False, True, True, True] * 4
    result = open_result("ramps.h5")
    panels = dict(zip(SHOWN, plots.answers(result, -1).axes, strict=True))
    assert np.isnan(panels["delay"].lines[0].get_ydata()[:2]).all()
    assert [note.get_text() for note in panels["turned_away"].texts] == ["not known"]
    whole = dict(zip(SHOWN, of_whole_run(result["macro/lwr"].to_dataset()), strict=True))
    assert np.isnan([whole["queue_length"], whole["travel_time"]]).all()


@pytest.mark.long
def test_a_sweep_over_plans_gives_their_delays(command):
    plans = "--set=sweep.parameters.demand=[[3000, 1000], [2500, 1000], 1500]"
    printed = command("sweep", written(), plans, "--output=out")
    table = rows("out/answers.csv")
    assert [row["parameters.demand"] for row in table] == ["[3000, 1000]", "[2500, 1000]", "1500"]
    delays = [float(row["delay (veh*h)"]) for row in table]
    assert delays == pytest.approx([10, 3.75, 0], rel=0.04, abs=0.01)
    assert (
        f"{delays[1]:.4g}" in printed and "plan 2 of parameters.demand is [2500, 1000]" in printed
    )
    assert Path("out/answers.png").exists() and "caution" not in printed
    with xr.open_dataset("out/sweep.nc", engine="h5netcdf", decode_timedelta=False) as found:
        assert found["delay"].sel(source="lwr").values.tolist() == delays


@pytest.mark.long
def test_a_sweep_over_a_demand_fits_no_order_and_tells_of_those_turned_away(command):
    demands = "--set=sweep.parameters.demand=[1000, 3000, 5000]"
    printed = command("sweep", written({"upstream.queue": False}), demands, "--output=out")
    assert "has order" not in printed and not rows("out/orders.csv")
    assert "caution: vehicles that are turned away" in printed


def test_orders_are_for_numerical_keys_and_limits():
    keys = {"macro.lwr.dx": [50, 100], "parameters.wave": [10, 20], "time.end": [60, 120]}
    sweep = plan_sweep(written(), {f"sweep.{key}": given for key, given in keys.items()}, None)
    assert sweep.log_axes == ["macro.lwr.dx"]


@pytest.mark.long
def test_the_particles_answers_have_margins_over_the_seeds(command):
    case = written(PARTICLES | {"time.end": 240})
    command("sweep", case, "--set=sweep.seeds=3", "--output=out")
    particles, model = rows("out/answers.csv")
    members = Path("out/members").glob("*.h5")
    delays = [float(open_result(path)["particles/delay"][-1]) / 3600 for path in members]
    assert float(particles["delay (veh*h)"]) == pytest.approx(np.mean(delays))
    margin = 4.303 * np.std(delays, ddof=1) / 3**0.5
    assert 0 < margin == pytest.approx(float(particles["delay_margin (veh*h)"]), rel=1e-3)
    assert (particles["seeds"], model["seeds"], model["delay_margin (veh*h)"]) == ("3", "1", "")
