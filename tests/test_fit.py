"""Fits find known values, never see the held-out times, and say what is wrong with them."""

import csv
import re
import signal
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tomli_w
from fan import FREE, JAM, T, fan, fan_fit, write_table
from numpy.testing import assert_allclose

from mpi_traffic import InputError, StoppedEarly, fit, load_case, simulate
from mpi_traffic.analysis.scores import INTERPOLATION
from mpi_traffic.case.document import BUNDLED
from mpi_traffic.compiled import binding
from mpi_traffic.studies.fit import candidates, report, synthetic
from mpi_traffic.studies.fit.plan import plan_fit
from mpi_traffic.studies.fit.verdicts import _figures
from mpi_traffic.studies.search import pool
from mpi_traffic.studies.search.journal import Journal
from mpi_traffic.studies.search.problem import attempt


@pytest.fixture(autouse=True)
def table(in_empty_directory):
    write_table(*fan(FREE, JAM, noise=0.01))


@pytest.fixture
def no_pictures(monkeypatch):
    """They take longer than a small fit."""
    monkeypatch.setattr(report, "pictures", mock.Mock())
    monkeypatch.setattr(report, "picture", lambda *_: "")


@pytest.fixture
def attempts(monkeypatch):
    spy = mock.Mock(wraps=attempt)
    monkeypatch.setattr(pool, "attempt", spy)
    return spy


def said(settings):
    return "\n".join(fit(fan_fit(settings)).verdicts["lwr"])


@pytest.mark.long
def test_the_example_gives_back_the_values_that_made_it(monkeypatch):
    quick = {"macro.dx": 50, "fit.population": 5, "fit.generations": 0}
    found = fit(load_case("detectors", quick))
    for key, most in {"parameters.free": 0.02, "parameters.jam": 0.02, "kernel.eta": 0.1}.items():
        assert found.values["nonlocal-speed"][key] == pytest.approx(synthetic.TRUTH[key], rel=most)
    assert list(found.values["lwr"]) == ["parameters.free", "parameters.jam"]
    outcomes = [line.partition(" in speed")[0] for line in found.verdicts["nonlocal-speed"]]
    assert outcomes[:2] == [f"beats {INTERPOLATION}", "beats lwr"] and len(outcomes) == 3
    assert outcomes[2] in [f"beats lwr on cells of {dx} m" for dx in (111, 125)]
    assert "no evidence" not in found.report
    pictures = re.findall(r"\]\((.*)\)", found.report)
    assert len(pictures) == 5 and all((found.folder / name).stat().st_size for name in pictures)

    rows = list(csv.reader((found.folder / "scores.csv").read_text().splitlines()))
    assert rows[0][1] == "held-out speed error (km/h)"
    written = {row[0]: float(row[1]) for row in rows[1:]}
    assert written == {name: scores["speed"] for name, scores in found.scores.items()}
    cases = {name: path.resolve() for name, path in found.cases.items()}
    monkeypatch.chdir(found.folder / "candidates")
    for name, path in cases.items():
        scored = simulate(path)[f"macro/{name}/measured"]
        assert {q: float(scored[f"error_{q}"]) for q in found.scores[name]} == found.scores[name]


def test_the_example_is_what_the_product_generates_and_says_so():
    synthetic.write_table(Path("again.csv"))
    again, shipped = (load_case("detectors", s) for s in ({"measured.file": "again.csv"}, {}))
    assert_allclose(again.measurements.density, shipped.measurements.density, atol=0.5)
    assert (BUNDLED / "synthetic-detectors.csv").read_text().startswith("# Synthetic")


@pytest.mark.long
def test_held_out_measurements_change_no_fitted_value(no_pictures):
    case = fan_fit({"fit.target": "flow"})
    first, fields = fit(case, output="first"), fan(FREE, JAM, noise=0.01)
    assert list(first.values["lwr"].values()) == pytest.approx([FREE, JAM], rel=0.05)
    fields[:, T >= 1, 1:-1] *= 1.3
    fields[:, 10, 2] = np.nan
    write_table(*fields)
    second = fit(case, output="second")
    assert second.values == first.values
    assert second.scores["lwr"]["flow"] > 5 * first.scores["lwr"]["flow"]


@pytest.mark.long
def test_the_absolute_loss_shrugs_off_a_faulty_detector(no_pictures):
    density, speed = fan(FREE, JAM)
    speed[3:7, 2] = 0.05
    write_table(density, speed)
    found = fit(fan_fit({"fit.loss": "absolute"}))
    assert list(found.values["lwr"].values()) == pytest.approx([FREE, JAM], rel=0.02)


def test_speed_and_flow_are_fitted_together_with_the_given_weights(no_pictures):
    case = fan_fit({"fit.target": ["speed", "flow"]})
    both = plan_fit(case, {}, None).problems[0]
    light = plan_fit(case, {"fit.alike": [1, 10]}, None).problems[0]
    even = plan_fit(case, {"fit.alike": [1, 1]}, None).problems[0]
    speed, flow = np.split(attempt(even, even.start, 0, lambda: None).errors, 2)
    assert_allclose(attempt(light, light.start, 0, lambda: None).errors, [*speed, *flow / 10])
    assert both.fingerprint != even.fingerprint
    assert list(fit(case).values["lwr"].values()) == pytest.approx([FREE, JAM], rel=0.03)


def test_each_value_of_a_parameter_that_varies_is_fitted_or_called_open():
    # One value for each row and the two halves beside it. The fit sees the first ten rows.
    times = (np.arange(22) / 10 - 0.05).clip(0).tolist()
    settings = {"parameters.free": {"t": times, "value": np.linspace(0.65, 0.95, 22).tolist()}}
    found = fit(fan_fit(settings | {"parameters.jam": JAM}))
    free = found.values["lwr"]["parameters.free"]
    assert free[1:10] == pytest.approx([FREE] * 9, rel=0.05)
    assert re.search(r"free is not determined by the data at 1[23] of 22", found.report)
    assert len(found.report) < 3000 and (found.folder / "lwr.values.png").exists()
    assert load_case(found.cases["lwr"]).parameters["free"].lookup.values.tolist() == free


def test_bounds_can_be_set_as_they_are_written_in_a_file(no_pictures, command):
    Path("fan.toml").write_text(tomli_w.dumps(fan_fit()))
    printed = command("fit", "fan.toml", "--set", 'fit."parameters.jam"=[2,3]')
    assert "parameters.jam = 2 sits on its lower bound" in printed


def test_a_verdict_has_the_digits_that_tell_its_figures_apart():
    assert _figures(14.412, 14.438) == "14.41 against 14.44"
    assert _figures(1265.2, 918.4) == "1270 against 918"


def test_nothing_is_compiled_between_candidates():
    for problem in plan_fit("detectors", {"macro.dx": 50, "fit.until": 30}, None).problems:
        attempt(problem, problem.start, 0, lambda: None)
        loops = set(binding._loaded)
        for point in [*np.random.default_rng(0).random((4, 3)), np.zeros(3), np.ones(3)]:
            found = attempt(problem, point[: len(problem.start)], 0, lambda: None)
            assert not found.failure and set(binding._loaded) == loops


@pytest.mark.long
def test_a_stopped_fit_goes_on_to_the_same_report(no_pictures, attempts, command):
    Path("fan.toml").write_text(tomli_w.dumps(fan_fit()))
    printed = command("fit", "fan.toml", "--output", "whole")
    assert all(f"lwr: {stage}" in printed for stage in ("exploring", "refining", "scanning"))
    needed = attempts.call_count
    attempts.reset_mock()

    def signal_now_and_then(*_):
        if attempts.call_count in (3, 12, 17):
            signal.raise_signal(signal.SIGUSR1)
        return mock.DEFAULT

    attempts.side_effect = signal_now_and_then
    for _ in range(3):
        assert "stopped on SIGUSR1" in command("fit", "fan.toml", status=75)
    assert "resuming with" in command("fit", "fan.toml")
    assert attempts.call_count <= needed + 3 * 3  # A stop may cost one set of slopes.
    for name in ("report.md", "scores.csv", "lwr.toml"):
        assert Path("results/fan-fit", name).read_text() == Path("whole", name).read_text()
    attempts.reset_mock()
    assert command("fit", "fan.toml", "--quiet") == "" and not attempts.called


def test_candidates_of_another_fit_or_from_a_damaged_file_are_not_used():
    def journal(settings=None):
        return Journal(Path(), plan_fit(fan_fit(settings), {}, None).problems[0].fingerprint)

    journal().add({(0.5, 0.5): [np.inf, "invalid"], (0.5, 1): [3.0, ""]})
    assert journal({"fit.generations": 9}).get((0.5, 0.5)) == [np.inf, "invalid"]
    changes = {"until": 0.5, "loss": "absolute", "parameters.jam": [1, 4], "target": "flow"}
    for key, value in changes.items():
        assert not journal({f"fit.{key}": value})
    (path,) = Path("candidates").iterdir()
    path.write_text(path.read_text()[:-3])
    journal().add({(0, 0): [2.0, ""]})
    assert [journal().get(point) for point in ((0.5, 1), (0, 0))] == [None, [2.0, ""]]
    write_table(*fan(0.7, JAM))
    assert not journal()


def test_the_wall_time_stops_a_fit():
    with pytest.raises(StoppedEarly, match=r"checkpoint\.wall_time"):
        fit(fan_fit({"checkpoint.wall_time": 1e-9}))


def test_invalid_candidates_fail_alone_and_are_counted(no_pictures):
    found = fit(fan_fit({"fit.parameters.free": [0.6, 3]}))
    assert found.values["lwr"]["parameters.free"] == pytest.approx(FREE, rel=0.05)
    assert "may be held" not in found.report
    assert re.search(r"\d+ of \d+ candidates failed.*model\.speed", found.verdicts["lwr"][-1])


def test_a_candidate_whose_steps_would_never_end_fails():
    wall = {"model.speed": "free/(1 + (rho/0.6)^1e5) + 0*jam"}
    (problem,) = plan_fit(fan_fit(wall), {}, None).problems
    assert "faster than" in attempt(problem, problem.start, 0, lambda: None).failure


@pytest.mark.long
def test_a_candidate_that_diverges_fails_alone(no_pictures, monkeypatch):
    def diverging(case, look, solve=candidates.read_alone):
        scale = np.nan if case.parameters["free"] > 0.85 else 1
        return {name: scale * field for name, field in solve(case, look).items()}

    monkeypatch.setattr(candidates, "read_alone", diverging)
    assert "The first: its solution does not stay finite" in said({})
    with pytest.raises(InputError, match="candidates of lwr failed; change the bounds"):
        said({"fit.parameters.free": [0.9, 1]})


def test_the_report_tells_of_a_loss_and_of_a_bound(no_pictures):
    verdicts = said({"fit.parameters.free": [0.5, 0.6]})
    assert f"LOSES to {INTERPOLATION}" in verdicts and "in speed on the fitted times" in verdicts
    assert "parameters.free = 0.6 sits on its upper bound" in verdicts


@pytest.mark.long
def test_a_value_and_a_baseline_that_invalid_candidates_hold_back_are_named(no_pictures):
    # Speeds pass the top speed from free = 0.7 on, and the data want 0.8.
    wall = {"model.speed": "free*(1 - rho/jam) + 9*(free > 0.7)", "kernel.eta": 0.3}
    models = [{"model": "nonlocal-speed", "dx": 0.1}, {"model": "lwr", "dx": 0.1}]
    found = fit(fan_fit(wall | {"macro": models})).verdicts
    assert re.search(r"free = 0\.[67]\d* may be held by candidates that fail", str(found["lwr"]))
    assert found["nonlocal-speed"][2].startswith("lwr may be too weak a baseline")


@pytest.mark.long
def test_values_of_which_only_the_product_matters_are_not_determined(no_pictures):
    bounds = {"fit.parameters.a": [0.8, 2], "fit.parameters.jam": [0.8, 2]}
    verdicts = said({"model.speed": "free*(1 - rho/(a*jam))", **bounds})
    assert sorted(re.findall(r"(\w+) is not determined", verdicts)) == ["a", "jam"]


@pytest.mark.long
def test_a_non_local_model_is_held_against_lwr_under_names_that_stay_text(no_pictures):
    names = ["=1+1 | <b>[a](http://b)", "../*local*"]
    models = [{"model": "nonlocal-speed", "name": names[0]}, {"model": "lwr", "name": names[1]}]
    found = fit(fan_fit({"macro": models, "macro.dx": 0.1, "kernel.eta": 0.9}))
    assert found.verdicts[names[0]][1].startswith(f"LOSES to {names[1]} in speed")
    coarse = load_case(found.cases[names[1]], {"macro.dx": 0.25, "macro.name": "coarse"})
    error = float(simulate(coarse)["macro/coarse/measured/error_speed"])
    control = f"against {error:.3g}; that grid only smooths, so the fit is no evidence of looking"
    assert control in found.verdicts[names[0]][2]
    rows = list(csv.reader((found.folder / "scores.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:3]] == [f"'{names[0]}", names[1]]
    assert r"| =1+1 \| \<b\>\[a\](http\://b) |" in found.report and "<b>" not in found.report
    assert r"../\*local\*" in found.report
    for name, path in found.cases.items():
        assert path.parent == found.folder and load_case(path).macro[0].name == name


@pytest.mark.long
def test_a_look_ahead_that_the_grid_cannot_show_is_named_though_it_is_not_fitted(no_pictures):
    models = [{"model": "nonlocal-speed"}, {"model": "lwr"}]
    found = fit(fan_fit({"macro": models, "macro.dx": 0.1, "kernel.eta": 0.15}))
    blurred = {name: "grid blurs it" in "".join(lines) for name, lines in found.verdicts.items()}
    assert blurred == {"nonlocal-speed": True, "lwr": False}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fit.parameters.jam": [3, 1]}, r"wrong order; write \[1, 3\]"),
        ({"fit.parameters.jam": [2, 2]}, "leaves no room"),
        ({"fit.parameters.jam": 2}, "not a pair of bounds"),
        ({"fit.kernel.eta": [0.1, 0.5]}, r"fit.kernel.eta.*not used by lwr; remove it"),
        ({"fit.parameters.idle": [1, 2]}, r"fit.parameters.idle.*not used by lwr"),
        ({"fit.macro.pressure": [1, 2]}, r"fit.macro.pressure.*not used by lwr"),
        ({"fit.kernel.etta": [0.1, 0.5]}, r"kernel.etta.*eta"),
        ({"fit.macro.dx": [0.1, 0.5]}, "cannot be fitted"),
        ({"fit.eta": [0.1, 0.5]}, "not a dotted key"),
        ({"fit.until": 2.5}, r"fit.until = 2.5.*outside the span.*above 0.1 and below 2"),
        ({"fit.until": -1}, "outside the span"),
        ({"fit.target": "headway"}, r"fit.target.*speed"),
        ({"fit.target": ["flow", "flow"]}, "each quantity once"),
        ({"fit.alike": [1, 2]}, r"fit.alike.*one error for each"),
        ({"fit.parameters.jam": [0.01, 0.05]}, "invalid at all values tried.*jam density"),
        ({"fit": None}, "no key to fit"),
        ({"measured": None}, r"measured.file.*a fit needs it"),
        ({"macro": []}, r"the case has 0"),
    ],
)
def test_a_bad_fit_is_refused_before_anything_is_written(command, settings, message):
    Path("fan.toml").write_text(tomli_w.dumps(fan_fit(settings)))
    assert re.search(message, command("fit", "fan.toml", status=2))
    assert not Path("results").exists()


def test_a_fit_with_nothing_to_score_or_that_would_replace_its_case_is_refused(command):
    Path("lwr.toml").write_text(tomli_w.dumps(fan_fit()))
    assert "would replace lwr.toml" in command("fit", "lwr.toml", "--output", ".", status=2)
    fields = fan(FREE, JAM)
    fields[:, T >= 1, 1:-1] = np.nan
    write_table(*fields)
    assert "no speed at an inner station after it" in command("fit", "lwr.toml", status=2)


def test_a_bad_first_row_is_pointed_out_and_can_be_left_out(no_pictures):
    density, speed = fan(FREE, JAM, noise=0.01)
    density[0, 1:-1] *= 0.2
    write_table(density, speed)
    assert "with measured.from, or with a measured.warm_up" in said({})
    found = fit(fan_fit({"measured.from": 0.1}))
    assert list(found.values["lwr"].values()) == pytest.approx([FREE, JAM], rel=0.05)
    assert "warm" not in found.report
