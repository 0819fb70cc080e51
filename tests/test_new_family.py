"""The manual's new family of models is one file and one line, with its own key and caution."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from mpi_traffic import open_result
from mpi_traffic.models.laws import LAWS

MANUAL = (Path(__file__).parent.parent / "docs/architecture.md").read_text("utf-8")
WORDS = ["figure4b", "--set=particles.count=5000", "--set=model.epsilon=0.01", "--set=time.end=0.4"]
WORDS += ['--set=macro=[{model="conveyor", dx=0.01}]']


@pytest.fixture(autouse=True)
def conveyor(monkeypatch, in_empty_directory):
    (source,) = re.findall(r"```python\n(.*?)```", MANUAL.split("**A new family**")[1], re.S)
    Path("conveyor.py").write_text(source, "utf-8")
    monkeypatch.setitem(LAWS, "conveyor", runpy.run_path("conveyor.py")["LAW"])


def test_it_runs_beside_the_particles_and_resumes(command):
    assert "ready to run" in command("check", *WORDS)
    command("run", *WORDS, "--set=time.end=0.2", "--output=r.h5", "--no-plot")
    printed = command("run", *WORDS, "--output=r.h5", "--no-plot", "--resume")
    assert "resuming from t = 0.2" in printed and "caution" not in printed
    assert "conveyor is not a limit of optimal-speed particles" in printed
    density = open_result("r.h5")["macro/conveyor/density"].values
    np.testing.assert_allclose(density[-1], np.roll(density[0], 20))


def test_its_key_is_read_and_its_caution_told(command):
    printed = command("run", *WORDS, "--set=macro.belt_speed=2", "--no-plot")
    assert "caution: conveyor passes the top speed" in printed
    printed = command("run", *WORDS, "--set=macro.belt_speed=-1", status=2)
    assert "macro.belt_speed = -1 is not positive" in printed
    printed = command("run", "figure4b", "--set=macro.belt_speed=1", status=2)
    assert "is not used by nonlocal-flux" in printed
