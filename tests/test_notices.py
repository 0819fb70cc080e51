"""Nothing is ignored silently, and a method that misleads says so."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support import open_road, small, small_words, solved

from mpi_traffic import load_case, open_result, simulate
from mpi_traffic.analysis import plots
from mpi_traffic.analysis.expectations import cautions
from mpi_traffic.case.document import bundled_cases
from mpi_traffic.loading.unused import OPTIONAL, notices_of_run, unused_keys
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.stepping import Stopwatch
from mpi_traffic.studies.sweep.members import plan_sweep
from mpi_traffic.studies.sweep.notices import notices_of_check

EVERYTHING = {
    "model": {"kind": "follow-the-leader", "epsilon": 0.01, "a": 0.5, "lambda": 0.5},
    "kernel": {"eta": 0.1, "shape": "linear"},
    # At one speed throughout, the pressure would not matter.
    "initial": {"breaks": [0], "density": [0.8, 0.2], "speed": [0.5, 0.7], "spread": 0.1},
    "time": {"end": 0.05},
    "output": {"dx": 0.1},
}
EVERYTHING["model"]["speed"] = "1 - rho"
OTHER_VALUES = {
    "model.kind": "optimal-speed",
    "model.epsilon": 0.02,
    "model.a": 0.25,
    "model.lambda": 0.25,
    "model.speed": "1 - rho**2",
    "kernel.eta": 0.2,
    "kernel.shape": "constant",
    "initial.breaks": [0.5],
    "initial.speed": 0.6,
    "initial.spread": 0.2,
    "output.dx": 0.2,
}
GREEN_LIGHT = {
    "model.speed": "1 - rho",
    "model.epsilon": 1e-3,
    "kernel.eta": 0.04,
    "initial": {"breaks": [0], "density": [1, 0], "speed": [0, 1]},
    "macro": [{"model": "nonlocal-speed"}],
}


def notes(printed):
    return [line.split()[1] for line in printed.splitlines() if line.startswith("note:")]


@pytest.mark.campaign("{'model': 'arz', 'pressure': 1}", "{'model': 'arz', 'pressure': 'scaled'}")
@pytest.mark.parametrize(
    "macro",
    [
        {"model": "lwr"},
        {"model": "arrhenius"},
        {"model": "nonlocal-flux"},
        {"model": "arz", "pressure": 1},
        {"model": "arz", "pressure": "paper"},
        {"model": "arz", "pressure": "scaled"},
    ],
    ids=str,
)
def test_a_key_is_called_unused_exactly_if_changing_it_changes_nothing(macro):
    case = load_case(EVERYTHING | {"macro": [macro | {"dx": 0.05}]})
    before = solved(case)

    def changes_nothing(key):
        after = solved(load_case(case, {key: OTHER_VALUES[key]}))
        return all(np.array_equal(before[name], after[name]) for name in before)

    assert unused_keys(case) == list(filter(changes_nothing, OTHER_VALUES))


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"model.kind": "follow-the-leader"},
        {"model.kind": "follow-the-leader", "particles.sampling": "kinetic"},
        {"particles": None, "macro": [{"model": "arz", "pressure": 1, "dx": 0.05}]},
    ],
    ids=str,
)
def test_the_same_holds_for_the_ends_of_a_road(solver):
    given = {
        "model.lambda": 0.5,
        "particles": {"count": 2000},
        "initial": {"density": 0.4, "speed": 0.5},
        "upstream": {"density": 0.3, "speed": 0.5, "spread": 0.1},
        "downstream": {"density": 0.7, "speed": 0.2, "spread": 0.1},
        "time.end": 0.1,
    }
    others = {
        "model.speed": "1 - rho/1.2",
        "upstream.speed": 0.4,
        "upstream.spread": 0.2,
        "downstream.density": 0.9,
        "downstream.speed": 0.3,
        "downstream.spread": 0.15,
    }
    case = open_road(given | solver)

    def speeds(settings):
        changed = load_case(case, settings)
        (track,) = make_tracks(changed, Team(None), Stopwatch()).values()
        while not track.has_reached(0.1):
            track.step(0.1)
        return track.profiles()["speed"]

    before = speeds({})
    idle = [k for k in others if np.array_equal(before, speeds({k: others[k]}), equal_nan=True)]
    assert [key for key in unused_keys(case) if key in others] == idle


@pytest.mark.parametrize(
    ("name", "settings", "unused"),
    [
        ("figure3a", {"model.lambda": 0.5}, ["model.lambda"]),
        ("figure3a", {"model.lambda": 0.5, "macro": [{"model": "arz"}]}, []),
        ("figure6a", {"model.a": 0.5, "model.speed": "1 - rho"}, ["model.a", "model.speed"]),
        ("figure6a", {"model.speed": "1 - rho", "macro": [{"model": "lwr"}]}, []),
        ("figure8a", {"model.psi": "lam*s", "model.speed": "tanh(s)"}, []),
        ("figure6a", {"model.speed": "1 - rho", "initial.speed": None, "initial.spread": 0}, []),
        (
            "figure1",
            {"parameters": {"p": 2, "q": 1, "flux": 1}, "model.speed": "1 - rho**P"},
            ["parameters.q", "parameters.flux"],
        ),
        ("figure6a", {"parameters.p": 1, "model.speed": "p"}, ["model.speed", "parameters.p"]),
        (
            "figure1",
            {"road.ends": "open", "upstream": {"density": 0.3, "speed": 0.5, "spread": 0.1}},
            ["upstream.speed", "upstream.spread"],
        ),
        (
            "traffic-light",
            {"initial": {"speed": 30, "spread": 5}, "particles.placement": "stratified"},
            ["initial.speed", "initial.spread", "particles.placement"],
        ),
        (
            "traffic-light",
            {"model.speed": "50 - rho/3", "parameters": {"free": 1, "km": 1, "demand": 850}},
            ["parameters.free", "parameters.km"],
        ),
        ("figure1", {"initial.density": 0.5}, ["initial.breaks"]),
        (
            "figure8a",
            {"particles": None, "model.psi": "s"},
            ["model.kind", "model.epsilon", "model.lambda", "model.psi", "initial.spread"],
        ),
        ("measured", {"particles": None, "model": None}, ["initial.speed_scale"]),
    ],
)
def test_unused_keys(name, settings, unused):
    assert unused_keys(load_case(name, settings)) == unused


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_gives_no_notice(name):
    case = load_case(name)
    lines = plan_sweep(name, {}, None).notices.lines if "sweep" in case.document else None
    expected = [f"[{study}]" for study in ("fit", "optimise") if study in case.document]
    told = notices_of_run(case) if lines is None else lines
    assert [line.split()[0] for line in told] == expected
    assert notices_of_check(case) == []


def test_every_row_names_a_key():
    manual = (Path(__file__).parent.parent / "docs/case.md").read_text("utf-8")
    assert [k for t, keys in OPTIONAL.items() for k in keys if f"`{t}.{k}`" not in manual] == []


def test_each_way_in_gives_one_notice(command, capsys):
    words = small_words({"model.lambda": 0.5})
    assert notes(command("run", *words, "--no-plot", "--quiet")) == ["model.lambda"]
    assert notes(command("check", *words)) == ["model.lambda"]
    simulate(small(settings={"model.lambda": 0.5}), overwrite=True)
    assert notes(capsys.readouterr().err) == ["model.lambda"]


@pytest.mark.long
def test_a_sweep_along_an_unused_key_gets_a_notice_and_no_order(command):
    words = small_words({"sweep.model.lambda": [0.1, 0.5, 0.9], "sweep.seeds": 2})
    printed = command("sweep", *words, "--output", "out")
    assert notes(printed) == ["model.lambda"] and "order" not in printed.replace("orders.csv", "")
    assert len(Path("out/orders.csv").read_text().splitlines()) == 1
    assert notes(command("check", *words)) == ["model.lambda"]
    assert notes(command("run", *words, "--no-plot")) == ["[sweep]"]


@pytest.mark.long
def test_no_order_is_fitted_for_a_model_that_the_key_does_not_reach(command):
    settings = {"sweep.macro.nonlocal-flux.dx": [0.04, 0.02, 0.01]}
    command("sweep", *small_words(settings), "--output", "out")
    with Path("out/orders.csv").open() as file:
        assert {row["model"] for row in csv.DictReader(file)} == {"nonlocal-flux"}


def test_a_key_that_some_members_use_gets_no_notice():
    kinds = {"model.lambda": 0.5, "sweep.model.kind": ["optimal-speed", "follow-the-leader"]}
    assert plan_sweep("figure3a", kinds, None).notices.lines == []
    assert notices_of_check(load_case("figure3a", kinds)) == []


def test_keys_that_a_sweep_overrides():
    given = {"output.file": "a.h5", "checkpoint.at_end": True, "particles.seed": 3}
    lines = plan_sweep("figure3a", given | {"sweep.seeds": [1, 2]}, None).notices.lines
    assert [line.split()[0] for line in lines] == list(given)


@pytest.mark.parametrize("name", ["run", "check", "sweep"])
def test_a_guessed_encoding_is_told_once(command, name):
    document = small().document | {"macro": [{"model": "lwr", "name": "Модель", "dx": 0.05}]}
    Path("c.toml").write_bytes(tomli_w.dumps(document).encode("cp1251"))
    words = {"run": ["--no-plot"], "check": [], "sweep": ["--set=sweep.model.a=[0.2, 0.4]"]}
    assert len(notes(command(name, "c.toml", *words[name]))) == 1


def test_a_queue_before_an_empty_road_is_explained_and_drawn_whole(command):
    Path("green.toml").write_text(small(settings=GREEN_LIGHT).to_toml())
    printed = command("run", "green.toml", "--no-plot", "--output", "green.h5")
    assert "nobody ahead keeps its speed" in printed and 'empty_cells = "free"' in printed
    assert "noise: lower model.epsilon" not in printed
    for panel in plots.profile(open_result("green.h5"), -1).axes:
        assert panel.get_xlim() == pytest.approx((-1, 1), abs=0.01)
    assert cautions(small()) == []
    assert cautions(small(settings=GREEN_LIGHT | {"particles.empty_cells": "free"})) == []


@pytest.mark.parametrize(
    ("speed", "relaxation", "count"),
    [("1 - 0.5*(x > 0)", 1e-6, 1), ("1 - 0.5*(x > 0)", 0.01, 0), ("1", 1e-6, 0)],
)
def test_a_stiff_relaxation_is_cautioned_against_at_a_speed_limit(speed, relaxation, count):
    macro = {"model": "arz", "dx": 0.01, "pressure": 1.5, "relaxation": relaxation}
    document = {"initial": {"density": 0.4}, "macro": [macro], "time": {"end": 1}}
    assert len(cautions(load_case(document, {"model.speed": f"({speed})*(1 - rho)"}))) == count


def test_split_is_cautioned_against_without_particles(command):
    queue = {
        "initial": {"breaks": [0], "density": [0.3, 1], "speed": [0.7, 0]},
        "macro": [{"model": "arz", "scheme": "split", "pressure": 1}],
        "time": {"end": 0.4},
    }
    Path("queue.toml").write_text(tomli_w.dumps(queue))
    assert 'caution: arz uses scheme = "split"' in command("run", "queue.toml", "--no-plot")
    # The manual's figures. The true shock is at -0.12, and ρ stays below 1.
    density = open_result("results/queue.h5")["macro/arz/density"][-1]
    assert float(density.max()) == pytest.approx(2.3, abs=0.05)
    assert float(density.x[density > 1.2].min()) == pytest.approx(-0.06, abs=0.01)
