"""The results and checkpoints in data/released-1.1 open and resume, by public names alone.

NAME.h5 is the whole run, and NAME.checkpoint.h5 is from the same run when it was stopped between
two snapshots. Version 1.1.0 wrote them, so never write them again.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import DATA

from mpi_traffic import fit, load_case, open_result, simulate

RELEASED = DATA / "released-1.1"
# The snapshots that each checkpoint holds.
SAVED = {"ramps": 2, "grid": 2, "measured": 2}


def stored(path):
    """Every field of a result by its path, without the package's help."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        # In place of the detectors' x, xarray shows that of their solver.
        fields = [n for n in names if isinstance(file[n], h5py.Dataset) and "detectors/x" not in n]
        return {name: file[name][()] for name in fields}


@pytest.mark.campaign("grid")
@pytest.mark.parametrize("name", SAVED)
def test_a_result_opens_whole(name, command):
    result = open_result(RELEASED / f"{name}.h5")
    fields = stored(RELEASED / f"{name}.h5")
    assert result.attrs["complete"] and result.sizes["time"] == 5 and fields
    for path, values in fields.items():
        np.testing.assert_array_equal(result[path].values, values, path)
    command("export", RELEASED / f"{name}.h5", "--output", "tables")
    rows = Path(f"tables/{name}.profiles.csv").read_text().splitlines()
    assert len(rows) - 1 == {"ramps": 5 * (10 + 3 * 40), "grid": 5 * 40, "measured": 5 * 80}[name]


def test_an_unfinished_result_opens_with_its_snapshots_so_far():
    part, whole = (open_result(RELEASED / name) for name in ("ramps.unfinished.h5", "ramps.h5"))
    assert part["time"].values.tolist() == [0, 15]
    assert part.equals(whole.isel(time=slice(2)))


@pytest.mark.long
def test_a_result_is_drawn(command):
    command("plot", RELEASED / "measured.h5", "--output", "pictures")
    assert Path("pictures/measured.measured.png").stat().st_size


@pytest.mark.parametrize("name", SAVED)
def test_a_finished_run_is_not_run_again(name, command):
    for path in RELEASED.glob(f"{name}.*"):
        shutil.copy(path, ".")
    assert "already finished" in command("run", f"{name}.toml", "--resume", "--no-plot")


@pytest.mark.campaign("grid")
@pytest.mark.parametrize("name", SAVED)
def test_an_unfinished_checkpoint_resumes(name, command):
    for path in RELEASED.glob(f"{name}.*"):
        if path.name != f"{name}.h5":
            shutil.copy(path, path.name.replace(".unfinished", ""))
    assert "resuming from" in command("run", f"{name}.toml", "--resume", "--no-plot")
    result, saved = open_result(f"{name}.h5"), SAVED[name]
    assert result.attrs["complete"] and result.sizes["time"] == 5
    for path, released in stored(RELEASED / f"{name}.h5").items():
        now = result[path].values
        if "time" in result[path].dims:
            np.testing.assert_array_equal(now[:saved], released[:saved], path)
        if share := allowed_share(path):
            # Snapshot by snapshot: an open road soon forgets a state that was restored wrongly.
            for k in range(len(released)):
                error = np.nansum(np.abs(np.nan_to_num(now[k]) - released[k]))
                assert error <= share * np.nansum(np.abs(released[k])), (path, k)


def allowed_share(path):
    """How far a field may lie from the released one. Steps, schemes and draws may all change."""
    field = path.rpartition("/")[2]
    if field in ("entered", "left"):
        return 0.03
    if field in ("density", "speed", "flow"):
        # With other seeds, the particles differ by up to 3.3%.
        return 0.1 if path.startswith("particles") else 0.03
    return None


@pytest.mark.long
def test_a_fit_returns_and_writes_the_same():
    pinned = json.loads((RELEASED / "interface.json").read_text())["fit"]
    found = fit(RELEASED / "measured.toml", output="fitted")
    assert all(hasattr(found, name) for name in pinned["fields"])
    assert set(pinned["files"]) <= {path.name for path in found.folder.iterdir()}
    assert found.report.strip() == (found.folder / "report.md").read_text("utf-8").strip()
    for name, scores in pinned["scores"].items():
        assert found.scores[name].keys() >= scores.keys()
    baseline = "interpolation between the ends"
    assert found.scores[baseline] == pytest.approx(pinned["scores"][baseline])
    for name, values in pinned["values"].items():
        assert found.values[name] == pytest.approx(values, rel=0.02)
        assert (
            load_case(found.cases[name]).parameters["free"] == found.values[name]["parameters.free"]
        )
        assert found.verdicts[name] and all(isinstance(line, str) for line in found.verdicts[name])
    assert simulate(found.cases["lwr"]).attrs["complete"]
