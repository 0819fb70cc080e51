"""Classes on open roads: accounts, delay, travel times, and what is written of them."""

import csv
from pathlib import Path

import numpy as np
import pytest
from mixed import CARS, arrays, busy_road, by_class, ring
from support import job
from test_detectors import CLEAN, UNITS

from mpi_traffic import StoppedEarly, load_case, open_result, simulate
from mpi_traffic.io import reader
from mpi_traffic.loading import class_checks

GRID = {"macro": [{"model": "kinetic", "name": "model", "dx": 0.01}], "particles": None}
SOLVERS = {
    "cell": {},
    "kinetic": {
        "particles": {"count": 20_000, "sampling": "kinetic", "dx": 0.005},
        "model.epsilon": 1e-5,
        "macro.model": "nonlocal-flux",
    },
    "model 2 with weno": {
        "particles": None,
        "macro.model": "nonlocal-density",
        "macro.scheme": "weno",
    },
    "upwind": {"particles": None, "macro.scheme": "upwind"},
    "grid": GRID | {"model.epsilon": 1e-4},
}


def groups_of(case):
    return [model.group for model in case.models]


def rounding(case, group):
    """Three standard deviations: at each step, each of 11 inlets rounds its demand at random."""
    if group != "particles":
        return 1e-12
    return 3 * case.vehicle_mass * np.sqrt(11 * case.particle_model.cost(1).steps / 4)


@pytest.mark.campaign("cell")
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_class_is_accounted_for(solver):
    case = busy_road(SOLVERS[solver])
    found = arrays(case)
    for group in groups_of(case):
        entered, left, demanded, waiting, density, delay = (
            by_class(found, field, group)
            for field in ("entered", "left", "demanded", "waiting", "density", "delay")
        )
        mass = density.mean(axis=2)
        assert density.min() >= 0 and waiting.max(axis=1).min() > 0.005
        np.testing.assert_allclose(mass[:, :1] + entered - left, mass, rtol=0, atol=1e-12)
        np.testing.assert_allclose(entered + waiting, demanded, rtol=0, atol=1e-12)
        asked = 0.25 * 2 + 0.02 * 4 + 0.04 * 6
        np.testing.assert_allclose(
            demanded[:, -1], [0.8 * asked, 0.2 * asked], atol=rounding(case, group)
        )
        # They wait in one queue, so no class jumps it.
        np.testing.assert_allclose(entered[1], entered[0] / 4, atol=rounding(case, group))
        np.testing.assert_allclose(delay.sum(axis=0), found[f"{group}/delay"], rtol=1e-12)
        flows = by_class(found, "detectors/flow", group).sum(axis=0)
        np.testing.assert_allclose(flows, found[f"{group}/detectors/flow"], rtol=1e-9)
    if len(case.models) > 1:
        for field in ("delay", "entered", "left", "worst_travel_time"):
            ends = (by_class(found, field, group)[:, -1] for group in groups_of(case))
            np.testing.assert_allclose(*ends, rtol=0.03, err_msg=field)


STEADY = {
    "class.cars.speed": "1 - rho",
    "class.trucks.speed": "0.6*(1 - rho)",
    "ramp": None,
    "initial.density": 0.25,
    "upstream": {"density": 0.25},
    "downstream": {"density": 0.25},
    "time.end": 3,
}


@pytest.mark.campaign("0.2")
@pytest.mark.parametrize("share", [0.2, 0.0])
def test_delay_and_travel_time_of_steady_traffic(share):
    """A class that is absent has the trip that one of its vehicles would have at the least."""
    found = arrays(busy_road(STEADY | {"class.trucks.share": share}))
    load, densities = 0.25 * (1 + share), 0.25 * np.array([1 - share, share])
    trips = 1 / (np.array([1, 0.6]) * (1 - load)) if share else [1 / 0.75, 1 / 0.6]
    for group, slack in (("macro/model", 1e-9), ("particles", 0.02)):
        np.testing.assert_allclose(by_class(found, "travel_time", group)[:, 0], trips, rtol=slack)
        delays = by_class(found, "delay", group)[:, -1]
        np.testing.assert_allclose(delays, 3 * densities * load, rtol=slack)


@pytest.mark.long
def test_a_share_that_changes_in_time_is_that_of_those_who_join():
    case = busy_road({"class.trucks.share": "where(t < 1, 0, 0.5)", "time.end": 2})
    found = arrays(case)
    for group in ("particles", "macro/model"):
        demanded = by_class(found, "demanded", group)
        np.testing.assert_allclose(demanded[:, 2], [0.29, 0], atol=rounding(case, group))
        np.testing.assert_allclose(demanded[:, 4], [0.435, 0.145], atol=rounding(case, group))


UNLIKE = STEADY | {
    "class.cars.speed": "min(1, 0.2*(1/rho - 1))",
    "class.trucks.speed": "min(0.4, 0.2*(1/rho - 1))",
    "class.eta": 0.04,
    "initial.density": 0,
    "downstream": {"density": 0},
    "time.end": 12,
}


@pytest.mark.long
@pytest.mark.parametrize("solver", ["cell", "model 2 with weno"])
def test_an_entrance_takes_the_capacity_of_the_mix(solver):
    """The most of r/Σ(share × size/V), which is where trucks begin to slow, at a load of 1/3."""
    case = busy_road(UNLIKE | SOLVERS[solver] | {"upstream": {"flow": 0.2, "queue": True}})
    found = arrays(case)
    for group in groups_of(case):
        entered = found[f"{group}/entered"]
        assert (entered[-1] - entered[-9]) / 4 == pytest.approx((1 / 3) / (1.2 / 0.4), rel=0.02)


def test_no_class_is_faster_than_its_top_speed():
    leaving_early = {"class.trucks.share": "0.3*(t < 0.5)", "upstream": {"flow": 0.05}}
    found = arrays(busy_road(UNLIKE | leaving_early | {"time.end": 4, "particles": None}))
    assert np.nanmin(found["macro/model/classes/trucks/travel_time"]) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"class.trucks.share": "0.2*(x < 0.5)", "downstream": {"flow": 0.1}}, "another mix"),
        ({"class.trucks.speed": "(x > 0.1)*(1 - rho)"}, "class trucks never moves"),
    ],
)
def test_cautions(settings, said):
    assert said in " ".join(class_checks.cautions(busy_road(settings)))
    assert not list(class_checks.cautions(busy_road({"downstream": {"flow": 0.1}})))


def test_an_estimate_from_counts_is_no_load():
    Path("d.csv").write_text(CLEAN)
    settings = {
        "measured": {"file": "d.csv", "direction": "rising"},
        "units": UNITS,
        "parameters.most": {"x": "stations", "value": "capacity"},
        "model": {"top_speed": 130, "speed": "min(100, most/rho)"},
        "class": [{"name": "cars"}, {"name": "trucks", "share": 0.2, "size": 2}],
        "kernel.eta": 100,
        "macro": [{"model": "nonlocal-speed"}],
    }
    (said,) = class_checks.cautions(load_case({}, settings))
    assert "parameters.most is estimated in vehicles" in said


@pytest.mark.long
def test_an_exit_lets_out_its_flow_for_all_classes_together():
    settings = STEADY | {"downstream": {"flow": 0.08}, "particles": None, "time.end": 6}
    left = arrays(busy_road(settings))["macro/model/left"]
    assert (left[-1] - left[-3]) == pytest.approx(0.08, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["cell", "grid"])
def test_a_restart_changes_no_bit(solver):
    settings = SOLVERS[solver] | {"time.end": 3}
    whole = simulate(busy_road(settings), output="whole.h5")
    for _ in range(6):
        with pytest.raises(StoppedEarly):
            simulate(busy_road(settings | {"checkpoint.wall_time": 1e-9}), resume=True)
    assert simulate(busy_road(settings), resume=True).equals(whole)
    shorter = settings | {"time.end": 1.5, "checkpoint.at_end": True}
    simulate(busy_road(shorter), output="longer.h5")
    assert simulate(busy_road(settings), output="longer.h5", resume=True).equals(whole)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["cell", "kinetic", "grid"])
def test_one_class_gives_the_bits_of_a_case_without_classes(solver):
    settings = SOLVERS[solver] | {"model.speed": "1 - rho", "kernel.eta": 0.04, "time.end": 1}
    without = arrays(busy_road(settings | {"class": None}))
    one = arrays(busy_road(settings | {"class": [{"name": "all"}]}))
    np.testing.assert_equal({path: one[path] for path in without}, without)


@pytest.mark.long
def test_64_ranks_change_no_bit():
    Path("road.toml").write_text(busy_road({"time.end": 0.5}).to_toml())
    job(64, "road.toml", "--output", "many.h5", "--no-plot")
    assert open_result("many.h5").equals(simulate("road.toml"))


def test_a_load_past_the_jam_density_is_told_of(command):
    settings = {
        "initial.breaks": [0, 0.1],
        "initial.density": [0.45, 0.99, 0],
        "class.trucks.share": "where(x < 0, 1, 0)",
        "class.trucks.speed": "1 - rho**2",
        "class.trucks.eta": 0.8,
        "class.cars.speed": "0.05*(1 - rho**2)",
    }
    Path("jam.toml").write_text(ring(settings=settings, dx=0.02).to_toml())
    assert "packs the road to a load of" in command("run", "jam.toml", "--no-plot")


@pytest.mark.long
def test_names_stay_text(command):
    names = ["=SUM(A1)", "x", "a/b $\\frac$ 5%", "time"]
    classes = [CARS | {"name": name, "share": 0.25} for name in names]
    settings = {"class": classes, "particles": None, "time.end": 0.5, "macro.dx": 0.05}
    Path("odd.toml").write_text(busy_road(settings).to_toml())
    printed = command("run", "odd.toml", "--output", "odd.h5", "--no-plot")
    assert all(f"model, {name}" in printed for name in names)
    assert reader.class_names(open_result("odd.h5")) == names
    command("export", "odd.h5")
    for table in ("profiles", "accounts", "answers", "detectors"):
        with Path(f"odd.{table}-by-class.csv").open() as file:
            found = dict.fromkeys(row["class"] for row in csv.DictReader(file))
        assert list(found) == [f"'{names[0]}", *names[1:]]
    assert "odd.classes.png" in command("plot", "odd.h5")


@pytest.mark.long
def test_a_share_can_be_swept_and_optimised(command):
    settings = {"particles": None, "macro.dx": 0.02, "time.end": 3}
    study = '[sweep]\n"class.trucks.share" = [0.1, 0.3]\n'
    study += '[optimise]\n"class.trucks.share" = [0.05, 0.5]\n'
    Path("road.toml").write_text(busy_road(settings).to_toml() + study)
    assert "class.trucks.share" in command("sweep", "road.toml")
    assert "class.trucks.share" in command("optimise", "road.toml")
    (best,) = Path().glob("*/**/*.toml")
    assert load_case(best).class_tables[1].share == pytest.approx(0.05, abs=1e-3)
