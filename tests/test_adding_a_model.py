"""The two examples of today's manual, and of each release, work on a copy of the package."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import DATA, PATIENCE_SECONDS, SMALL

import mpi_traffic
from mpi_traffic import open_result

PAGES = {
    "1.0.0": DATA / "released/adding-a-model.txt",
    "1.1.0": DATA / "released-1.1/adding-a-model.txt",
    "today": Path(__file__).parent.parent / "docs/architecture.md",
}


def examples(page):
    """For the rule and the law: folder, file name, source, the table's new row, and the command."""
    section = page.read_text("utf-8").split("## Adding a model")[1].split("\n## ")[0]
    pattern = (
        r"is a file in `(models/\w+)/`.*?`(\w+\.py)`.*?```python\n(.*?)```"
        r".*?`(\"\w+\": \w+\.[A-Z]+)`.*?`\./run (.*?)`"
    )
    return tuple(re.findall(pattern, section, re.S)[:2])


def follow(folder, name, source, row, package):
    (package / folder / name).write_text(source, "utf-8")
    table = "RULES" if "RULE" in row else "LAWS"
    with (package / folder / "__init__.py").open("a") as file:
        file.write(f"from . import {Path(name).stem}\n{table} |= {{{row}}}\n")


# While pages print the same, one run serves them all.
DISTINCT = {examples(page): name for name, page in PAGES.items()}


@pytest.mark.long
@pytest.mark.parametrize("printed", DISTINCT, ids=DISTINCT.values())
def test_the_examples_work_as_printed(printed, tmp_path):
    package = shutil.copytree(Path(mpi_traffic.__file__).parent, tmp_path / "mpi_traffic")
    for *change, _ in printed:
        follow(*change, package)
    environment = os.environ | {"MPI_TRAFFIC_CACHE": str(tmp_path / "cache")}
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    for output, (*_, words) in zip(["rule.h5", "law.h5"], printed, strict=True):
        # `-m` finds the copy first, as it is in the current directory.
        program = [sys.executable, "-m", "mpi_traffic", "run", *shlex.split(words), *small]
        program += ["--no-plot", "--output", output]
        subprocess.run(program, env=environment, check=True, timeout=PATIENCE_SECONDS)

    # Those who brake harder than they speed up lose speed. Plain following would keep its mean.
    cautious = open_result("rule.h5")["particles"]
    flow = (cautious["density"] * cautious["speed"]).mean("x")
    assert flow[-1] < 0.95 * flow[0]
    # Far from the jumps the harmonic mean of V is V itself.
    harmonic = open_result("law.h5")["macro/harmonic"].to_dataset().isel(time=-1)
    np.testing.assert_allclose(harmonic["density"].mean(), 0.5)
    plateau = harmonic["speed"].sel(x=-0.5, method="nearest")
    assert float(plateau) == pytest.approx(np.tanh(1 / 1.8) / np.tanh(1))
