"""Stopping and resuming on one rank. tests/mpi changes the ranks, test_jobs.py kills."""

import resource
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import DATA, small, small_words

from mpi_traffic import StoppedEarly, open_result, simulate

RESULT, CHECKPOINT = Path("results/figure3a.h5"), Path("results/figure3a.checkpoint.h5")
AT_ONCE = {"checkpoint.wall_time": 1e-9}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("figure3a", {"output.speed_bins": 4}),
        ("figure11", {}),
        ("large-eta", {"particles.dt": 0.005}),
        ("figure1", {"particles.count": None, "particles": None}),
    ],
)
def test_a_run_that_stops_at_every_chance_ends_like_a_whole_one(name, settings):
    settings = settings | {"output.every": 0.05, "time.end": 0.1, "macro.dx": 0.04}
    whole, stops = simulate(small(name, settings), output="whole.h5"), 0
    hurried = small(name, settings | AT_ONCE)
    while True:
        try:
            pieced = simulate(hurried, resume=True)
            break
        except StoppedEarly:
            stops += 1
    assert stops > 5 and pieced.equals(whole)


def test_resume_starts_afresh_then_does_nothing_then_goes_further(command):
    assert "starting afresh" in command("run", *small_words(), "--resume", "--no-plot")
    before = RESULT.read_bytes()
    assert "nothing to do" in command("run", *small_words(), "--resume")
    assert RESULT.read_bytes() == before
    later = {"time.end": 0.3}
    assert "resuming from t = 0.2" in command("run", *small_words(later), "--resume", "--no-plot")
    whole = simulate(small(settings=later | {"output.every": 0.02}), output="whole.h5")
    assert open_result(RESULT).equals(whole)


def test_resuming_to_an_earlier_end_keeps_the_longer_result(command):
    simulate(small())
    longer = simulate(small(settings={"time.end": 1, "checkpoint.at_end": False}), resume=True)
    assert "moved" in command("run", *small_words({"time.end": 0.3}), "--resume", "--no-plot")
    assert open_result("results/figure3a.1.h5").equals(longer)


def test_outputs_that_differ_after_a_dot_have_their_own_checkpoints():
    names = {"eps0.01", "eps0.02"}
    for name in names:
        simulate(small(), output=name, overwrite=True)
    assert {path.name for path in Path().iterdir()} == names | {f"{n}.checkpoint.h5" for n in names}


@pytest.mark.long
def test_wall_time_stops_with_status_75_and_a_result_that_can_be_plotted(command):
    assert "checkpoint.wall_time" in command("run", *small_words(AT_ONCE), status=75)
    assert not open_result(RESULT).attrs["complete"]
    command("plot", RESULT)


def test_the_end_of_a_slurm_job_stops_the_run(command, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    assert "ahead of the SLURM job's end" in command("run", *small_words(), status=75)


@pytest.mark.parametrize(
    ("key", "value"),
    [("model.a", 0.25), ("particles.seed", 2), ("model.speed", "1 - rho"), ("time.end", 0.1)],
)
def test_a_checkpoint_of_another_case_is_refused_by_key(command, key, value):
    simulate(small())
    before = RESULT.read_bytes(), CHECKPOINT.read_bytes()
    printed = command("run", *small_words({key: value}), "--resume", status=2)
    assert f"{key} = {value!r}" in printed
    assert (RESULT.read_bytes(), CHECKPOINT.read_bytes()) == before


@pytest.mark.campaign("header")
@pytest.mark.parametrize(
    "dataset",
    [
        "header",
        "state/particles/counts",
        "state/particles/offset",
        "state/particles/state",
        "state/macro/nonlocal-flux/fields",
        "result/particles/density",
    ],
)
def test_one_changed_bit_of_a_checkpoint_is_noticed(command, dataset):
    simulate(small())
    with h5py.File(CHECKPOINT) as file:
        place = file[dataset].id.get_offset() + 40
    content, result = bytearray(CHECKPOINT.read_bytes()), RESULT.read_bytes()
    content[place] ^= 1
    CHECKPOINT.write_bytes(content)
    assert "checksum" in command("run", *small_words({"time.end": 0.3}), "--resume", status=2)
    assert RESULT.read_bytes() == result


@pytest.mark.long
def test_no_room_for_a_checkpoint_leaves_the_last_one_usable(command):
    """A limit on the size of files stands in for the full disk."""
    many = {"particles.count": 200_000}
    command("run", *small_words(many | AT_ONCE), status=75)
    last, limits = CHECKPOINT.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        printed = command("run", *small_words(many | AT_ONCE), "--resume", "--quiet", status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot write" in printed and "--resume" in printed and printed.count("\n") == 1
    assert CHECKPOINT.read_bytes() == last and {*RESULT.parent.iterdir()} == {RESULT, CHECKPOINT}
    whole = simulate(small(settings=many), output="whole.h5")
    assert simulate(small(settings=many), resume=True).equals(whole)


def test_a_result_of_format_1_opens_whole():
    tree = open_result(DATA / "format-1.h5")
    with h5py.File(DATA / "format-1.h5") as file:
        names = []
        file.visit(names.append)
        stored = {name: file[name][:] for name in names if isinstance(file[name], h5py.Dataset)}
    assert len(stored) == 15
    for name, numbers in stored.items():
        np.testing.assert_array_equal(tree[name], numbers)


@pytest.mark.long
def test_a_checkpoint_of_format_1_resumes(command):
    for path in DATA.glob("format-1.*"):
        shutil.copy(path, ".")
    assert "resuming from t = 0.2" in command(
        "run", "format-1.toml", "--set", "time.end=0.3", "--resume"
    )
    longer = open_result("format-1.h5")
    assert longer.isel(time=slice(3)).equals(open_result(DATA / "format-1.h5"))
    np.testing.assert_allclose(longer["particles/density"].mean("x"), [0.5] * 4)
