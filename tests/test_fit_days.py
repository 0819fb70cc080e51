"""A corridor fitted over days: a known bottleneck, days that stay unseen, and a what-if after."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tomli_w
from corridor import DATES, write_days
from roads import METRIC

from mpi_traffic import InputError, fit, load_case, optimise, prepare
from mpi_traffic.analysis.scores import INTERPOLATION, USUAL_DAY
from mpi_traffic.case.document import changed
from mpi_traffic.studies.fit import report
from mpi_traffic.studies.fit.plan import plan_fit
from mpi_traffic.studies.search import search

X, MINUTES = np.arange(7) * 500.0, 30
PEAKS = [4000, 4200, 3950, 4250]  # The queue stays within the stations.
ROAD = {
    "units": METRIC,
    "model": {"top_speed": 100, "speed": "min(100, capacity/(300 - capacity/100)*(300/rho - 1))"},
    "macro": [{"model": "lwr", "dx": 100, "scheme": "upwind"}],
}


def noisy_days(place, capacity):
    """Flow and speed [day, time, station] with 3% noise, from finer cells than those of the fit."""
    narrow = {"x": [0, place - 250, place + 250], "value": [5000, capacity, 5000]}
    solve = prepare(
        ROAD
        | {
            "parameters": {"capacity": narrow, "peak": 4000},
            "macro": [{"model": "lwr", "dx": 25, "scheme": "upwind"}],
            "road": {"start": 0, "end": 3000, "ends": "open"},
            "initial": {"density": 25},
            "upstream": {"flow": "where(240 < t < 840, peak, 2500)"},
            "downstream": {"density": 0},
            "time": {"end": 60 * MINUTES},
            "output": {"every": 60, "detectors": X},
        }
    )
    runs = [solve({"parameters.peak": peak}) for peak in PEAKS]
    exact = np.array([[r[f"macro/lwr/detectors/{q}"][1:] for r in runs] for q in ("flow", "speed")])
    return exact * (1 + 0.03 * np.random.default_rng(0).standard_normal(exact.shape))


@pytest.fixture(scope="module")
def days():
    return noisy_days(2000, 3600)


@pytest.fixture(autouse=True)
def table(days, in_empty_directory):
    write_days(*days)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report, "pictures", mock.Mock())
    monkeypatch.setattr(report, "picture", lambda *_: "")


def corridor(settings=None):
    own = {
        "measured": {"file": "days.csv", "direction": "rising", "daily": True},
        "parameters": {"capacity": {"x": (X - 250).tolist(), "value": 4400}},
        "fit": {"parameters.capacity": [2500, 7000], "target": ["speed", "flow"]},
    }
    return changed(ROAD | own, settings or {})


READ_OFF = {
    "measured.ramps": "counts",
    "parameters.capacity": {"x": "stations", "value": "capacity"},
    "parameters.scale": 1,
    "model.speed": "min(100, scale*capacity/(300 - capacity/100)*(300/rho - 1))",
    "fit": {"parameters.scale": [0.8, 1.2], "population": 5, "generations": 0, "steps": 1},
}


def fit_that_finds(place, capacity):
    """The search starts from 4,400 veh/h all along the road, where no queue forms."""
    write_days(*noisy_days(place, capacity))
    found = fit(corridor({"fit.generations": 0}))
    least, second, *_ = sorted(zip(found.values["lwr"]["parameters.capacity"], X, strict=True))
    assert least == (pytest.approx(capacity, rel=0.03), place)
    assert second[0] > 1.05 * capacity
    return found


@pytest.mark.long
@pytest.mark.parametrize(("place", "capacity"), [(2000, 3600), (2500, 3750)])
def test_a_bottleneck_is_recovered_from_noisy_days(place, capacity, no_pictures):
    fit_that_finds(place, capacity)


@pytest.mark.long
def test_slopes_from_some_of_the_days_find_a_bottleneck_too(monkeypatch):
    monkeypatch.setattr(search, "MANY_RUNS", 0)
    monkeypatch.setattr(search, "THINNING", (2, 2, 1))
    found = fit_that_finds(2000, 3600)
    assert found.scores["lwr"]["speed"] < found.scores[INTERPOLATION]["speed"] / 2
    assert f"{USUAL_DAY} in speed" in found.report and "| measured |" in found.report


def test_the_inner_stations_of_held_out_days_change_nothing_but_the_score(days, no_pictures):
    case = corridor(READ_OFF | {"measured.columns": {"observed": "observed"}})
    observed, other = np.full(days[0].shape, 100), days.copy()
    # On the fitted days the second station is mostly observed, and the third is not.
    observed[0, 10:, 1] = observed[0, :, 2] = observed[1, 20:, 2] = 0
    observed[2:, :, 2] = 0
    write_days(*days, observed=observed)
    first = fit(case, output="first")
    # Over all days it now is the other way round.
    observed[2:, :, 1], observed[2:, :, 2] = 0, 100
    other[:, 2:, :, 1:-1] *= 0.7
    write_days(*other, observed=observed)
    second = fit(case, output="second")
    text = first.cases["lwr"].read_text()
    assert "counts = [" in text and "value = [" in text
    assert second.cases["lwr"].read_text() == text
    assert second.scores["lwr"]["flow"] > 1.5 * first.scores["lwr"]["flow"]
    for same in (second.cases["lwr"], changed(case, {"measured.score_from": DATES[2]})):
        assert load_case(same).measurements.x.tolist() == np.delete(X, 2).tolist()


@pytest.mark.long
def test_a_fitted_day_takes_more_demand_and_goes_to_optimise(no_pictures):
    path = fit(corridor(READ_OFF)).cases["lwr"]
    plan = {
        "ramp": [{"start": 1500, "end": 1600, "flow": 200, "queue": True, "meter": "meter"}],
        "parameters.meter": 1000,
        "optimise": {"parameters.meter": [100, 1000], "population": 5, "generations": 0},
    }
    with pytest.raises(InputError, match="choose the day"):
        optimise(load_case(path, plan))
    day = {"measured.from": DATES[1], "measured.to": DATES[1]}
    with pytest.raises(InputError, match=r"set measured\.demand = 1"):
        optimise(load_case(path, day | plan))
    case = load_case(path, day | {"measured.demand": 1})
    usual, more = (prepare(case)({"measured.demand": times}) for times in (1, 1.3))
    counted = np.trapezoid(case.measurements.flow[:, 0], case.measurements.t) / 3600
    demanded = [run["macro/lwr/demanded"][-1] for run in (usual, more)]
    assert demanded[1] - demanded[0] == pytest.approx(0.3 * counted, rel=0.02)
    assert more["macro/lwr/waiting"].max() > 0 == more["macro/lwr/turned_away"][-1]
    assert more["macro/lwr/delay"][-1] > 2 * usual["macro/lwr/delay"][-1]
    best = optimise(load_case(case, plan))
    assert best.after["lwr"]["delay"] <= best.before["lwr"]["delay"]


@pytest.mark.parametrize(("until", "runs"), [(None, 2), (DATES[1], 1), (DATES[3], 3)])
def test_whole_days_are_held_out(until, runs):
    plan = plan_fit(corridor({"fit.until": until}), {}, None)
    assert plan.problems[0].runs == runs and f"before {DATES[runs]}" in plan.aim


@pytest.mark.parametrize("until", [f"{DATES[1]} 07:10", DATES[0], "2021-04-01", 600])
def test_a_split_within_a_day_or_beyond_them_is_refused(until):
    with pytest.raises(InputError, match=f"fit.until.*first day to hold out, after {DATES[0]}"):
        plan_fit(corridor({"fit.until": until}), {}, None)


def test_check_forecasts_the_fit(command):
    Path("days.toml").write_text(tomli_w.dumps(corridor()))
    assert "lwr: 7 values on 2 days, about" in command("check", "days.toml")
    assert "it would be refused" in command("check", "days.toml", "--set", "fit.until=600")
