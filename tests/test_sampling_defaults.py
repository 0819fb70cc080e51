"""The defaults of kinetic sampling, the caution against coarser ones, and runs begun with those."""

import shutil
from pathlib import Path

import pytest
from common import paper_case
from support import DATA

from mpi_traffic import load_case, open_result
from mpi_traffic.analysis.expectations import cautions
from mpi_traffic.loading.first_defaults import with_first_defaults
from mpi_traffic.studies.sweep.members import plan_sweep

SLOW = {"kernel.eta": 0.1, "model.epsilon": 1e-3}


@pytest.mark.parametrize(
    ("kind", "eta", "dx", "dt"),
    [
        ("optimal-speed", 0.01, 0.0025, None),
        ("optimal-speed", 0.1, 0.005, 0.001),
        ("headway", 0.1, 0.025, 0.001),
    ],
)
def test_the_defaults_resolve_the_look_ahead_and_the_road(kind, eta, dx, dt):
    case = paper_case(kind, "kinetic", 10**6, SLOW | {"kernel.eta": eta})
    assert (case.particles.dx, case.particles.dt) == (dx, dt)
    assert cautions(case) == []
    assert load_case(case.to_dict()).identity == case.identity


def test_the_default_step_is_in_the_units_of_the_case():
    settings = {"units": {"length": "km", "time": "h"}, "model.top_speed": 100}
    case = paper_case("follow-the-leader", "kinetic", 1000, SLOW | settings)
    assert case.particles.dt == pytest.approx(0.001 / 100)


@pytest.mark.parametrize(
    ("kind", "settings", "remedy"),
    [
        ("optimal-speed", {"particles.dt": 0.01}, "set particles.dt = 0.001"),
        ("optimal-speed", {"particles.dx": 0.025}, "set particles.dx = 0.005"),
        ("optimal-speed", {"particles.dt": 0.01, "model.epsilon": 1e-5}, None),
        ("follow-the-leader", {"particles.dx": 0.1}, None),  # It takes the gaps exactly.
    ],
)
def test_coarser_settings_get_a_caution_where_they_matter(kind, settings, remedy):
    lines = cautions(paper_case(kind, "kinetic", 10**6, SLOW | settings))
    assert [line.rpartition("; ")[2] for line in lines] == ([remedy] if remedy else [])


def test_a_checkpoint_of_version_1_keeps_its_step(command):
    for path in (DATA / "released").glob("kinetic.*"):
        shutil.copy(path, ".")
    words = ["run", "kinetic.toml", "--resume", "--no-plot"]
    assert "particles.dt = 0.005 differs" in command(*words, "--set=particles.dt=0.005", status=2)
    printed = command(*words)
    assert "defaults of version 1.0.0" in printed and "Δt = 0.02 at the start" in printed
    assert "caution: kinetic sampling" in printed
    assert "already finished" in command(*words)
    assert "Δt = 0.02 at the start" in command(*words, "--set=time.end=0.5")
    assert open_result("kinetic.h5")["time"][-1] == 0.5
    assert "Δt = 0.001 at the start" in command("run", "kinetic.toml", "--no-plot")


def test_a_sweep_of_version_1_goes_on_with_its_defaults():
    settings = {"sweep": {"model.lambda": [0.05, 0.1]}}
    fresh = plan_sweep("large-eta", settings, None)
    assert [task.load().particles.dt for task in fresh.tasks] == [0.001, 0.001]
    stem = with_first_defaults(load_case("large-eta", {"particles.seed": 0})).fingerprint
    old = Path(fresh.folder, "members", f"{stem}-1.checkpoint.h5")
    old.parent.mkdir(parents=True, exist_ok=True)
    old.touch()
    sweep = plan_sweep("large-eta", settings, None)
    assert sweep.tasks[0].result.name == f"{stem}-1.h5"
    assert [task.load().particles.dt for task in sweep.tasks] == [None, None]
    assert "defaults of version 1.0.0" in sweep.notices.lines[0]
