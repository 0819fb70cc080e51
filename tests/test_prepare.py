"""Many solves from Python."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from roads import lane_drop
from support import PATIENCE_SECONDS

from mpi_traffic import InputError, load_case, prepare, simulate
from mpi_traffic.compiled import binding

NEW = {"parameters.demand": [3000, 5000, 2000], "parameters.wave": 20}


def test_it_gives_the_numbers_of_a_run_without_a_file_or_compiling():
    case = lane_drop({"output.detectors": [500]})
    solve = pickle.loads(pickle.dumps(prepare(case)))
    compiled, found = len(binding._loaded), solve(NEW)
    assert len(binding._loaded) == compiled and not list(Path().iterdir())
    result = simulate(load_case(case, NEW))
    stored = {
        f"{node.path}/{name}".lstrip("/") for node in result.subtree for name in node.data_vars
    }
    assert stored | {"time", "macro/lwr/x"} <= found.keys()
    for path, numbers in found.items():
        np.testing.assert_array_equal(result[path], numbers)
    assert solve()["macro/lwr/delay"][-1] > 2 * found["macro/lwr/delay"][-1]


@pytest.mark.parametrize(
    "settings",
    [
        {"parameters.free": 200},
        {"parameters.demand": [1, 2, -1]},
        {"macro.dx": 0.01, "time.end": 1e8, "output.every": 1e7},
    ],
    ids=["at once", "later", "endless"],
)
def test_a_value_that_makes_the_case_invalid_is_refused(settings):
    with pytest.raises(InputError):
        prepare(lane_drop())(settings)


@pytest.mark.long
def test_the_manual_drives_it_from_scipy_and_from_a_process_pool():
    page = (Path(__file__).parent.parent / "docs/python.md").read_text("utf-8")
    section = page.split("## Many solves")[1].split("\n## ")[0]
    source, expected = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", section, re.S).groups()
    Path("example.py").write_text(source, "utf-8")
    ran = subprocess.run(
        [sys.executable, "example.py"],
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
        check=True,
    )
    assert ran.stdout == expected
