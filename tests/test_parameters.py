"""Parameters that vary in x or t."""

from pathlib import Path

import numpy as np
import pytest
from numba.core import event
from short_drop import short_drop, written

import mpi_traffic
from mpi_traffic import InputError, open_result, simulate

COUNTS = {"file": "counts.csv", "column": "Main road"}


def demanded(settings):
    return float(simulate(short_drop(settings))["macro/lwr/demanded"][-1])


@pytest.mark.parametrize(
    ("between", "expected"),
    [("level", [900, 900, 900, 1800, 1800]), ("linear", [900, 900, 1350, 1800, 1800])],
)
def test_values_between_and_beyond_the_places(between, expected):
    table = {"t": [100, 300], "value": [900, 1800], "between": between}
    formula = short_drop({"parameters.demand": table}).parameters["demand"].formula
    assert formula.at(np.array([0, 100, 200, 300, 999.0])).tolist() == expected


@pytest.mark.parametrize(("between", "vehicles"), [("level", 450), ("linear", 495)])
def test_the_road_gets_the_integral_of_the_demand(between, vehicles):
    table = {"t": [0, 360], "value": [900, 1800], "between": between}
    assert demanded({"parameters.demand": table}) == pytest.approx(vehicles, rel=1e-3)


def test_steps_land_on_a_pulse_that_is_shorter_than_one():
    table = {"t": [0, 100.3, 100.4], "value": [0, 3600, 0]}
    assert demanded({"parameters.demand": table}) == pytest.approx(0.1, rel=1e-9)


def test_a_list_in_x_is_the_lane_drop_that_it_says():
    end = simulate(short_drop({"time.end": 300}))["macro/lwr"].to_dataset().isel(time=-1)
    found = end["density"].sel(x=[1225, 1775]).values
    assert found == pytest.approx([240 - 2000 / 20, 20], rel=1e-3)


@pytest.mark.parametrize(
    ("given", "vehicles"), [("[1800, 900]", 360), ("1200", 360), ("[0, 900]", 180)]
)
def test_set_takes_a_list_or_one_number_for_all(command, given, vehicles):
    command("run", written(), "--no-plot", "--output=c.h5", f"--set=parameters.demand={given}")
    assert open_result("c.h5")["macro/lwr/demanded"][-1] == pytest.approx(vehicles)


@pytest.mark.parametrize(
    "text",
    [
        "t,Main road\n0,1800\n360,900\n",
        "t (min),ramp,Main road (veh/min)\n0,1,30\n6,1,15\n",
        "t,Main road (veh/5 min)\n0,150\n360,75\n",
        "Counts\r\n\r\ntime;Main road (veh/s)\r\n07:00;0,5\r\n07:06;0,25\r\n",
    ],
)
def test_a_file_is_read_in_the_units_that_it_states(text):
    Path("counts.csv").write_text(text)
    lookup = short_drop({"parameters.demand": COUNTS}).parameters["demand"].lookup
    assert (*lookup.places, *lookup.values) == pytest.approx((0, 360, 1800, 900))


def test_the_numbers_of_a_file_decide_the_run():
    Path("counts.csv").write_text("t,Main road\n0,1800\n360,900\n")
    first = short_drop({"parameters.demand": COUNTS}).fingerprint
    Path("counts.csv").write_text("t,Main road\n0,1800\n360,0\n")
    assert short_drop({"parameters.demand": COUNTS}).fingerprint != first
    assert demanded({"parameters.demand": COUNTS}) == pytest.approx(180)


@pytest.mark.parametrize("unit", ["pcu", "veh/h/lane"])
def test_a_unit_that_is_not_known_gets_a_notice(unit):
    Path("counts.csv").write_text(f"t,Main road ({unit})\n0,1800\n")
    (notice,) = short_drop({"parameters.demand": COUNTS}).notices
    assert "parameters.demand" in notice and repr(unit) in notice


def test_a_bad_time_gets_no_remedy_that_is_for_measurements():
    Path("counts.csv").write_text("t,Main road\n07:00,1800\nTotal,1800\n")
    with pytest.raises(InputError, match=r"line 3: time 'Total' .* write all times .* 05:50$"):
        short_drop({"parameters.demand": COUNTS})


def test_new_values_compile_nothing():
    solve = mpi_traffic.prepare(short_drop())
    first = solve({})
    changes = {"parameters.jam": [250, 200], "parameters.demand": {"t": [0, 9, 99], "value": 500}}
    with event.install_recorder("numba:compile") as compiled:
        second = solve(changes)
    assert not compiled.buffer
    assert first["macro/lwr/delay"][-1] > 100 * abs(second["macro/lwr/delay"][-1])


def demand(**table):
    return {"parameters.demand": table}


REFUSALS = [
    (demand(t=[0, 60, 60], value=1), "demand.t = [0, 60, 60] does not rise from 60 to 60"),
    (demand(t=[60, 0], value=1), "does not rise from 60 to 0; list them in rising order"),
    (demand(t=[0, 60], value=[1, 2, 3]), "has 3 values for 2 places; give one for each"),
    ({"parameters.demand": [1]}, "parameters.demand.value = [1.0] has 1 values for 2 places"),
    (demand(t=[0, 60]), "parameters.demand.value is missing"),
    (demand(t=[0], x=[0], value=1), "needs one of x, t and file"),
    (demand(t=[0], value=1, between="cubic"), "parameters.demand.between = 'cubic'"),
    (demand(file="counts.csv"), "needs a file and a column together"),
    (demand(file="counts.csv", column="ramp 3"), "'Main road'; correct parameters.demand.column"),
    (demand(file="falling.csv", column="q"), "line 3: time does not rise"),
    (demand(x="stations", value=1), "in a case with [measured]"),
    ({"parameters.wave": [10, 20]}, "parameters.wave = [10, 20] has no places"),
    ({"initial.density": "demand/100"}, "varies in t"),
    ({"upstream.flow": "jam"}, "varies in x"),
    ({"upstream": {"density": 10, "queue": True}}, "upstream.queue = True needs a flow"),
    ({"downstream.queue": True}, "downstream.queue = True needs a flow"),
    ({"ramp": [{"start": 0, "end": 99, "share": 0.1, "queue": True}]}, "ramp.0.queue = True needs"),
    ({"ramp": [{"start": 0, "end": 99, "share": 0.1, "meter": 9}]}, "ramp.0.meter = 9.0 needs"),
]


@pytest.mark.parametrize(("settings", "message"), REFUSALS, ids=lambda given: str(given)[:40])
def test_what_is_refused_with_its_remedy(settings, message):
    Path("counts.csv").write_text("t,Main road\n0,1800\n")
    Path("falling.csv").write_text("t,q\n60,1\n0,1\n")
    with pytest.raises(InputError) as refusal:
        short_drop(settings)
    assert message in str(refusal.value) and ";" in str(refusal.value)


def test_a_refusal_comes_before_any_work(command):
    command("run", written(), "--set=parameters.demand=[1, 2, 3]", status=2)
    assert [path.name for path in Path().iterdir()] == ["c.toml"]
