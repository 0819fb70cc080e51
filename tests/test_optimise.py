"""`optimise` finds known best plans, cannot cheat, and says when there is nothing to gain."""

import re
import signal
from pathlib import Path
from unittest import mock

import pytest
import tomli_w

from mpi_traffic import InputError, load_case, optimise, simulate
from mpi_traffic.case.document import changed
from mpi_traffic.studies.optimise import report
from mpi_traffic.studies.optimise.plan import plan_optimise
from mpi_traffic.studies.search import pool
from mpi_traffic.studies.search.problem import attempt

HOUR = 3600
# The road carries 5,000 veh/h, and 3,600 reach the merge. So 600 too many come for half an hour,
# and 600 fewer after it: at best 300 wait, and the delay is 150 vehicle-hours.
MERGE = {
    "units": {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"},
    "parameters": {"meter": {"t": list(range(0, 4800, 600)), "value": 2000}},
    "model": {"top_speed": 100, "speed": "min(100, 20*(300/rho - 1))"},
    "road": {"start": 0, "end": 12000, "ends": "open"},
    "upstream": {"flow": 4500, "queue": True},
    "downstream": {"density": 0},
    "ramp": [
        {"start": 10500, "end": 10600, "share": 0.2},
        {
            "start": 11000,
            "end": 11200,
            "flow": "where(600 < t < 2400, 2000, 800)",
            "queue": True,
            "meter": "meter",
        },
    ],
    "macro": [{"model": "lwr", "dx": 50}],
    "time": {"end": 7200},
    "optimise": {"parameters.meter": [200, 2000]},
}
QUICK = {
    "macro.dx": 200,
    "time.end": 5000,
    "parameters.meter": {"t": [0, 9000], "value": 2000},
    "optimise.generations": 0,
}


def quick(settings=None):
    return changed(changed(MERGE, QUICK), settings or {})


@pytest.fixture(autouse=True)
def _elsewhere(in_empty_directory):
    pass


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report, "_picture", mock.Mock())
    monkeypatch.setattr(report, "picture", lambda *_: "")


@pytest.mark.long
def test_metering_comes_within_two_percent_of_the_least_delay():
    found = optimise(MERGE)
    assert found.before["lwr"]["delay"] / HOUR == pytest.approx(199.5, rel=0.01)
    assert found.after["lwr"]["delay"] / HOUR == pytest.approx(150, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("case", [quick(), pytest.param(MERGE, marks=pytest.mark.long)])
def test_a_plan_keeps_to_the_most_that_may_wait(case, no_pictures):
    found = optimise(changed(case, {"optimise.most_waiting": 150}))
    run = simulate(found.cases["lwr"])["macro/lwr"]
    assert 100 < run["most_waiting"].max() <= 150
    assert 150 * HOUR < run["delay"][-1] < 0.97 * found.before["lwr"]["delay"]


@pytest.mark.long
def test_the_plan_that_is_written_gives_the_delay_that_is_reported():
    found = optimise(quick())
    assert found.after["lwr"]["delay"] / HOUR == pytest.approx(150, rel=0.02)
    assert simulate(found.cases["lwr"])["macro/lwr/delay"][-1] == found.after["lwr"]["delay"]
    assert "parameters.meter has no effect at 1 of 2 places (t = 9000)" in found.report
    assert "| before | after |" in found.report and (found.folder / "lwr.plan.png").exists()


@pytest.mark.long
def test_the_bundled_case_gains():
    found = optimise("metering")
    assert found.after["lwr"]["delay"] < 0.9 * found.before["lwr"]["delay"]


def test_a_plan_that_gains_nothing_leaves_the_values_as_they_are(no_pictures):
    found = optimise(quick({"upstream.flow": 3000, "optimise.objective": "time_spent"}))
    assert found.verdicts["lwr"][0].startswith("gains nothing")
    assert found.values["lwr"] == {"parameters.meter": [2000, 2000]}
    assert found.after == found.before


@pytest.mark.parametrize(
    ("settings", "cheat", "breach"),
    [
        ({"time.end": 2400}, {"parameters.meter": 1400}, "more vehicles waiting at the end"),
        (
            {"parameters.demand": 4500, "upstream.flow": "demand"},
            {"parameters.demand": 3000},
            "serves less demand",
        ),
        (
            {
                "parameters.limit": 100,
                "model.speed": "min(limit, 20*(300/rho - 1))",
                "upstream.flow": 3000,
            },
            {"parameters.limit": 90},
            "more vehicles on their way at the end",
        ),
    ],
)
def test_less_delay_by_cheating_does_not_count(settings, cheat, breach):
    (problem,) = plan_optimise(quick(settings), {}, None).problems
    assert breach in problem.errors(cheat, 0, lambda: None)[1]
    assert not problem.errors({}, 0, lambda: None)[1]


@pytest.mark.long
def test_holding_vehicles_until_the_end_does_not_win(no_pictures):
    case = quick({"time.end": 2400})
    found = optimise(case)
    held = simulate(load_case(case, {"parameters.meter": 1400}), output="held.h5")
    assert held["macro/lwr/delay"][-1] < found.after["lwr"]["delay"]
    assert simulate(found.cases["lwr"])["macro/lwr/waiting"][-1] < 1
    assert "a queue is left at the end" in found.report


def test_a_limit_that_no_plan_keeps_is_said(no_pictures):
    with pytest.raises(InputError, match=r"will do; widen the bounds.*more than 10 wait"):
        optimise(quick({"optimise.most_waiting": 10, "optimise.parameters.meter": [200, 900]}))


@pytest.mark.long
def test_a_stopped_search_goes_on_to_the_same_plan(no_pictures, command, monkeypatch):
    Path("merge.toml").write_text(tomli_w.dumps(quick()))
    command("optimise", "merge.toml", "--output", "whole")
    spy = mock.Mock(wraps=attempt)

    def signal_now_and_then(*_):
        if spy.call_count in (4, 12):
            signal.raise_signal(signal.SIGUSR1)
        return mock.DEFAULT

    spy.side_effect = signal_now_and_then
    monkeypatch.setattr(pool, "attempt", spy)
    for _ in range(2):
        assert "stopped on SIGUSR1" in command("optimise", "merge.toml", status=75)
    assert "resuming with" in command("optimise", "merge.toml")
    for name in ("report.md", "lwr.toml"):
        assert Path("results/merge-optimise", name).read_text() == Path("whole", name).read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"upstream.queue": None}, r"upstream.queue is false.*queue = true"),
        ({"upstream": {"density": 30}}, r"give \[upstream\] a flow"),
        ({"ramp.1.queue": None}, r"ramp.1.queue is false.*starts at 11000"),
        ({"optimise": None}, "no key to optimise"),
        ({"optimise.objective": "speed"}, r"optimise.objective.*delay"),
        ({"optimise.parameters.meter": [900, 200]}, "wrong order"),
        ({"optimise.parameters.meter.t": [0, 9]}, "cannot be optimised"),
        ({"optimise.parameters.idle": [1, 2]}, "parameters.idle.*no number in the case"),
        ({"parameters.idle": 1, "optimise.parameters.idle": [1, 2]}, "not used by lwr"),
        ({"optimise.ramp.1.flow": [1, 2]}, "no number in the case"),
        ({"parameters.meter": {"t": list(range(1001)), "value": 900}}, "at most 1,000"),
    ],
)
def test_a_bad_case_is_refused_before_anything_is_written(command, settings, message):
    Path("merge.toml").write_text(tomli_w.dumps(quick(settings)))
    assert re.search(message, command("optimise", "merge.toml", status=2))
    assert not Path("results").exists()
