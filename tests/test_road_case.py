"""Units, parameters, and what is refused of a real road."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import open_road

from mpi_traffic import InputError, StoppedEarly, load_case, open_result, simulate
from mpi_traffic.analysis import plots
from mpi_traffic.compiled import binding

MILE = 1609.344


def road_in(length, time, speed, density, flow, units=None, sampling="cell"):
    """One road, from the sizes of a metre, a second, a m/s, a veh/m and a veh/s in its units."""
    document = {
        "parameters": {"free": 25 * speed, "jam": 0.125 * density, "on": 10 * time},
        "model": {
            "kind": "optimal-speed",
            "epsilon": 0.25 * time,
            "a": 1,
            "top_speed": 25 * speed,
            "speed": f"free*(1 - rho/jam)*where(x > {700 * length}, 1 - 0.5*(t > on), 1)",
        },
        "kernel": {"eta": 40 * length},
        "road": {"start": 0, "end": 1000 * length, "ends": "open"},
        "initial": {"density": 0.03 * density, "speed": 15 * speed, "spread": 2 * speed},
        "upstream": {"flow": f"{0.5 * flow}*(1 + 0.2*sin(t/on))"},
        "downstream": {"density": 0.05 * density},
        "ramp": [{"start": 300 * length, "end": 400 * length, "flow": 0.1 * flow}],
        "particles": {"count": 5000, "dx": 10 * length, "sampling": sampling, "dt": 0.2 * time},
        "macro": [{"model": "nonlocal-speed", "dx": 10 * length}],
        "time": {"end": 30 * time},
        "output": {"detectors": [500 * length], "speed_bins": 5},
    }
    names = ("length", "time", "speed", "density", "flow")
    return document | ({"units": dict(zip(names, units, strict=True))} if units else {})


@pytest.mark.long
@pytest.mark.parametrize(
    ("sizes", "units", "sampling"),
    [
        (
            (1 / MILE, 1 / 60, 3600 / MILE, MILE, 3600),
            ("mi", "min", "mph", "veh/mi", "veh/h"),
            "cell",
        ),
        ((1e-3, 1 / 3600, 1 / 0.3048, 1, 60), ("km", "h", "ft/s", "veh/m", "veh/min"), "kinetic"),
        ((1e-3, 0.025, 0.04, 8, 0.32), None, "cell"),
    ],
    ids=["miles and minutes", "kinetic", "no units"],
)
def test_the_same_road_in_other_units_gives_the_same_answer(sizes, units, sampling):
    metric = road_in(1, 1, 3.6, 1000, 3600, ("m", "s", "km/h", "veh/km", "veh/h"), sampling)
    first, second = simulate(metric), simulate(road_in(*sizes, units, sampling))
    length, time, speed, density, flow = np.divide(sizes, (1, 1, 3.6, 1000, 3600))
    mass = 1 if units else sizes[0] * sizes[3]
    factors = {"x": length, "time": time, "speed": speed, "density": density, "flow": flow}
    factors |= {"entered": mass, "left": mass, "l1_density": mass, "noise": mass, "v": speed}
    factors |= {"l1_speed": mass * speed, "speed_variance": speed**2, "position": length}
    factors |= {"distribution": density / speed, "time_spent": mass * time, "delay": mass * time}
    factors |= dict.fromkeys(("demanded", "waiting", "turned_away", "most_waiting"), mass)
    factors |= {"travel_time": time, "queue_length": length}
    for node in first.subtree:
        for name, field in node.to_dataset().variables.items():
            expected = field.values * factors[name.removeprefix("worst_")]
            scale = np.nanmax(np.append(expected, 0))
            np.testing.assert_allclose(second[node.path][name], expected, atol=1e-7 * scale)
    assert first["particles/flow"].attrs["units"] == "veh/h"
    assert first["macro/nonlocal-speed/entered"][-1] == pytest.approx(0.6 * 30, rel=0.15)


@pytest.mark.long
def test_a_case_without_units_does_not_import_pint():
    program = (
        "import sys, mpi_traffic; mpi_traffic.load_case(sys.argv[1]); print('pint' in sys.modules)"
    )
    for name, imported in (("figure3a", "False"), ("roadworks", "True")):
        assert (
            subprocess.check_output([sys.executable, "-c", program, name], text=True).strip()
            == imported
        )


@pytest.mark.long
def test_new_numbers_compile_nothing():
    def final_speed(top, power):
        law = {"model.speed": f"{top}*(1 - rho**power)", "parameters.power": power}
        return simulate(open_road(law | {"initial.density": 0.25}))["particles/speed"][-1].mean()

    assert final_speed(1.0, 2) == pytest.approx(1 - 0.25**2, rel=0.002)
    compiled = len(binding._loaded)
    assert final_speed(0.8, 0.5) == pytest.approx(0.4, rel=0.002)
    assert len(binding._loaded) == compiled


RAMP = {"start": 100, "end": 200}
FOLLOWERS = {"model.kind": "follow-the-leader", "model.lambda": 1, "particles": {"count": 9}}
REFUSALS = [
    ({"units.length": "smoots"}, "units.length = 'smoots' is not a known unit"),
    ({"units.length": "9**9**9**9"}, "is not a known unit"),
    ({"units.speed": "veh/h"}, "units.speed = 'veh/h' is a unit of another kind"),
    ({"units.time": None}, "units.time is missing"),
    ({"model.top_speed": None}, "model.top_speed is missing, and a case with [units] needs it"),
    ({"model.speed": None}, "model.speed is missing, and its default is dimensionless"),
    ({"model.top_speed": 100}, "gives 110 at rho = 0, x = 0; keep it within [0, 100]"),
    ({"initial.density": 200}, "gives -6 at rho = 200, x = 3000"),
    ({"parameters.rho": 1}, "parameters.rho = 1 has a name that already means something"),
    ({"parameters.sin": 1}, "parameters.sin = 1 has a name that already means something"),
    ({"parameters.a b": 1}, "has a name that no formula could use"),
    ({"parameters.free": "fast"}, "parameters.free = 'fast' is not a finite number"),
    ({"parameters.rush": None}, "uses the unknown name 'rush'"),
    ({"road.ends": "periodic"}, "road.ends = 'periodic' has no [upstream]"),
    ({"upstream.flow": -5}, "upstream.flow = -5.0 gives -5; keep it finite and not negative"),
    ({"upstream.density": 5}, "comes with upstream.density; keep one"),
    ({"upstream.flow": None}, "upstream.density is missing"),
    ({"upstream.flow": 0}, "leaves the road empty"),
    ({"upstream.flow": "x"}, "uses the unknown name 'x'"),
    ({"upstream.flow": "9*(t % 1e-3 < 5e-4)"}, "jumps more than 50,000 times"),
    ({"upstream.speed": 120}, "upstream.speed = 120.0 gives 120; keep it within [0, 110]"),
    ({"upstream.speed": 100, "upstream.spread": 20}, "gives a speed of 120"),
    ({"upstream.spread": 20}, "upstream.spread = 20.0 gives a speed of 130"),
    ({"downstream.density": 400}, "downstream.density = 400.0 gives V the value -6"),
    ({"parameters.free": 110.00001}, "gives 110.00001 at rho = 0"),
    ({"ramp": [RAMP | {"end": 5000, "flow": 1}]}, "ramp.0.end = 5000.0 is off the road"),
    ({"ramp": [RAMP | {"end": 100, "flow": 1}]}, "is not beyond its start"),
    ({"ramp": [RAMP | {"flow": -1}]}, "ramp.0.flow = -1.0 gives -1"),
    ({"ramp": [RAMP | {"share": 20}]}, "ramp.0.share = 20.0 is not a share"),
    ({"ramp": [RAMP | {"share": 0.2, "flow": 1}]}, "keep one, or make two"),
    ({"ramp": [RAMP]}, "ramp.0.flow is missing"),
    ({"output.detectors": [1, -1]}, "output.detectors = -1.0 is off the road"),
    ({"output.detectors": [1, 1]}, "repeats a place"),
    (FOLLOWERS, "follow-the-leader has no V to obey"),
    (FOLLOWERS | {"particles.empty_cells": "free"}, "needs a V(ρ)"),
    ({"particles.sampling": "kinetic"}, "particles.empty_cells = 'free' has no meaning"),
    ({"model.kind": "headway", "model.lambda": 1}, "headways, which are dimensionless"),
    ({"macro": [{"model": "arrhenius"}]}, "macro.model = 'arrhenius' is dimensionless"),
    ({"macro": [{"model": "arz", "pressure": "paper"}]}, "has no units"),
    ({"macro": [{"model": "arz", "pressure": 1}]}, "has no V to obey"),
    ({"macro": [{"model": "lwr", "scheme": "exact"}]}, "needs a ring"),
]


@pytest.mark.parametrize(("settings", "message"), REFUSALS, ids=lambda given: str(given)[:30])
def test_what_is_refused_before_any_work(settings, message):
    with pytest.raises(InputError) as refusal:
        load_case("roadworks", settings)
    assert message in str(refusal.value) and ";" in str(refusal.value)


@pytest.mark.parametrize(
    ("key", "formula"),
    [("upstream.density", "0.25 - t"), ("model.speed", "(1 - rho)*(1 + (0.25 < t < 0.2500001))")],
)
def test_a_formula_that_leaves_its_range_later_ends_the_run_there(command, key, formula):
    case = open_road({"upstream.density": 0.2, key: formula, "output.every": 0.1})
    Path("c.toml").write_text(case.to_toml())
    assert "the run will end early" in command("check", "c.toml")
    assert f"error: from t = 0.25 on, {key} = " in command("run", "c.toml", status=2)
    assert open_result(case.output.file)["time"].values.tolist() == [0, 0.1, 0.2]


@pytest.mark.parametrize(
    "speed",
    [
        "(1 - rho)*(1 - (0.3 < x < 0.4)*(t % 0.002 < 0.001))*(1 + (3.3 < t < 3.3001))",
        "(1 - rho)*(1 + max(0, 0.01 - abs(t - 3.31)))",
    ],
    ids=["among many phases", "smooth"],
)
def test_a_short_breach_is_found_in_a_long_run(speed):
    case = open_road({"upstream.density": 0.2, "model.speed": speed, "time.end": 6.4})
    assert "from t = 3.3 on, model.speed" in case.notices[0]


@pytest.mark.parametrize(
    "density",
    ["0.2*exp(-((t - 3.33)/0.002)**2)", "0.2*sin(10*pi*t)**2", "0.2*(floor(t*1000) % 6000 > 5998)"],
)
def test_the_weight_of_a_vehicle_follows_a_short_peak_of_the_demand(density):
    case = open_road({"upstream.density": density, "time.end": 6.4})
    assert case.vehicle_mass == pytest.approx(0.2 / 20_000, rel=1e-3)


@pytest.mark.parametrize(
    ("speed", "jam"),
    [("(1 - rho/3)**2", 3), ("(1 - rho/3)**1.5", 3), ("exp(-rho)", np.log(1e4)), ("1", 1)],
)
def test_the_densest_traffic_of_the_classic_speed_laws(speed, jam):
    light = f"{speed}*(1 - (0.5 < x < 0.6)*(t < 0.3))"
    road = open_road({"upstream.density": 0.1, "model.speed": light}).solved_road
    assert road.densest == pytest.approx(jam, rel=1e-6)


@pytest.mark.long
def test_a_road_that_has_emptied_is_reported_and_drawn_as_empty(command):
    settings = {"upstream.density": "0.1*(t < 0.1)", "time.end": 2, "output.detectors": [0]}
    case = open_road(settings | {"macro": [{"model": "nonlocal-speed", "dx": 0.02}]})
    Path("c.toml").write_text(case.to_toml())
    printed = command("run", "c.toml", "--no-plot")
    assert "0.0000 0.0000 0.0" in " ".join(printed.split()) and "above the noise" not in printed
    result = open_result(case.output.file)
    assert result["macro/nonlocal-speed/detectors/speed"][2:].isnull().all()
    assert plots.profile(result, -1).axes[0].get_ylim()[1] > 0.1


@pytest.mark.long
def test_a_run_in_units_that_keeps_stopping_ends_like_a_whole_one():
    road = road_in(1, 1, 3.6, 1000, 3600, ("m", "s", "km/h", "veh/km", "veh/h"))
    short = {"time.end": 12, "output.every": 4, "macro.dx": 100, "particles.dt": 1}
    short |= {"model.epsilon": 1}
    whole = simulate(load_case(road, short), output="whole.h5")
    hurried = load_case(road, short | {"checkpoint.wall_time": 1e-9})
    while True:
        try:
            pieced = simulate(hurried, resume=True)
            break
        except StoppedEarly as stop:
            assert "of 12," in str(stop)
    assert pieced.equals(whole)
    # A later end meets a higher demand, which would give the vehicles another weight.
    longer = simulate(load_case(road, short | {"time.end": 20}), resume=True)["particles"]
    on_road = longer["density"].mean("x")
    np.testing.assert_allclose(on_road - on_road[0], longer["entered"] - longer["left"], atol=1e-9)


def test_a_rare_queue_is_drawn_at_its_full_height():
    rows = np.full((50, 20), 10.0)
    rows[7, 5:9] = 150
    data = xr.Dataset({"density": (("time", "x"), rows), "entered": ("time", np.zeros(50))})
    assert plots.top_of("density", [("model", data)]) == 150


@pytest.mark.long
def test_summary_tables_and_pictures_are_in_the_users_units(command):
    short = ["--set=time.end=60", "--set=particles.count=2000"]
    printed = command("run", "on-ramp", *short)
    assert "+ entered" in printed and "spacetime.png" in printed and "Δt = 0.2 s," in printed
    counts = printed.split("by their count")[1].split("\n")[0].replace(",", "").split()
    at_start, entered, left, at_end = map(int, counts)
    assert at_start + entered - left == at_end and entered > 0
    command("export", "results/on-ramp.h5")
    with Path("results/on-ramp.detectors.csv").open() as file:
        last = next(
            r for r in csv.DictReader(file) if r["source"] != "particles" and r["flow (veh/h)"]
        )
    assert (last["x (m)"], last["time (s)"]) == ("1500.0", "10.0")
    assert float(last["flow (veh/h)"]) == pytest.approx(38 * 110)
    drawn = command("plot", "results/on-ramp.h5", "--animate", "--format", "svg")
    assert (
        "accounts.svg" in drawn and "(veh/h)" in Path("results/on-ramp.detectors.svg").read_text()
    )
    with Image.open("results/on-ramp.profiles.gif") as animation:
        assert animation.n_frames == 7


def test_the_summary_of_an_extended_run_keeps_the_weight(command):
    case = open_road({"upstream.density": "0.1 + 0.2*(t > 0.6)", "output.every": 0.5})
    Path("c.toml").write_text(case.to_toml())
    command("run", "c.toml", "--no-plot")
    printed = command("run", "c.toml", "--no-plot", "--resume", "--set=time.end=1")
    _, entered, _, _ = map(float, printed.split("\n  particles ")[1].split()[:4])
    assert entered == pytest.approx(0.6 * 0.1 * 0.9 + 0.4 * 0.3 * 0.7, rel=0.02)
    assert "keep their weight of 5e-06" in printed


@pytest.mark.long
def test_a_sweep_counts_every_distance_in_vehicles(command):
    road = road_in(1, 1, 3.6, 1000, 3600, ("m", "s", "km/h", "veh/km", "veh/h"))
    Path("c.toml").write_text(load_case(road, {"time.end": 3, "output.every": 3}).to_toml())
    command("sweep", "c.toml", "--set=sweep.seeds=1", "--set=sweep.model.a=[1]", "--output=out")
    with Path("out/sweep.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["l1_of_mean (veh)"]) == pytest.approx(float(row["l1_density (veh)"]))
