"""Whole jobs under the real launcher: faults, signals and kills."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import kill_campaign
import pytest
from support import ending, job, small, small_words, start_job, wait_for

from mpi_traffic import open_result, simulate
from mpi_traffic.io import result

RESULT = Path("results/figure3a.h5")
ENDLESS = small_words({"model.epsilon": 1e-7, "output.every": 2e-5})
MAIN = "import sys; from mpi_traffic.cli.main import main; sys.exit(main())"
NO_MPI = {"MPI4PY_LIBMPI": "/dev/null/libmpi.so"}


def python(*words, status=0, **environment):
    command = [sys.executable, *words]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return ending(subprocess.Popen(command, env=os.environ | environment, **options), status)


@pytest.mark.long
def test_the_run_says_how_it_wrote():
    """.ci/run sets the mode that it expects of each stack."""
    expected = os.environ.get("EXPECTED_HDF5_MODE") or ("serial", "mpio")[h5py.get_config().mpi]
    assert f"HDF5 mode {expected}" in job(2, *small_words(), "--no-plot")
    attributes = open_result(RESULT).attrs
    assert (attributes["hdf5_mode"], attributes["ranks"]) == (expected, 2)


@pytest.mark.long
def test_bad_input_is_reported_once():
    printed = job(3, *small_words({"model.a": 7}), status=2)
    assert printed.count("model.a = 7") == 1 and "Traceback" not in printed


def test_an_exception_on_one_rank_ends_the_job():
    sabotage = (
        "from mpi4py import MPI; from mpi_traffic.particles.solver import ParticleSolver\n"
        "if MPI.COMM_WORLD.rank == 1: ParticleSolver.step = lambda *_: 1/0\n"
    )
    printed = job(3, "python", "-c", sabotage + MAIN, "run", *small_words(), status=1)
    assert "rank 1 of 3 failed" in printed and "ZeroDivisionError" in printed


def test_lone_copies_from_the_wrong_launcher_are_refused():
    tasks = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    printed = python("-m", "mpi_traffic.run", *small_words(), status=2, **tasks)
    assert "started 2 tasks, but each is alone" in printed and not list(Path().iterdir())


def test_a_launcher_without_an_mpi_library_is_an_error():
    printed = job(2, *small_words(), status=2, **NO_MPI)
    assert printed.count("finds no MPI library") == 1


def test_libraries_get_one_thread_unless_the_user_says_otherwise(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    show = "import atexit, os; atexit.register(lambda: print(os.environ['OPENBLAS_NUM_THREADS']));"
    assert python("-c", show + MAIN, "cases").endswith("\n1\n")
    assert python("-c", show + MAIN, "cases", OMP_NUM_THREADS="3").endswith("\n3\n")


def has_snapshots():
    return result.status(RESULT) and open_result(RESULT).sizes["time"] > 1


@pytest.mark.long
def test_a_live_run_can_be_plotted_but_not_overwritten(command):
    running = start_job(2, *ENDLESS)
    try:
        wait_for(has_snapshots)
        command("plot", RESULT)
        assert "still going" in command("run", *small_words(), "--overwrite", status=2)
    finally:
        running.send_signal(signal.SIGUSR1)
    assert "stopped on SIGUSR1" in ending(running, status=75)


@pytest.mark.long
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(name):
    running = start_job(2, *ENDLESS)
    try:
        wait_for(has_snapshots)
    finally:
        os.kill(kill_campaign.descendants(running.pid)[-1], getattr(signal, name))
    assert ending(running, status=75).count(f"stopped on {name}") == 1
    assert RESULT.with_suffix(".checkpoint.h5").exists()


@pytest.mark.long
def test_a_viewer_that_holds_the_result_open_does_not_block_a_run():
    simulate(small())
    with h5py.File(RESULT):
        job(2, *small_words({"time.end": 0.3}), "--resume", "--no-plot")
    assert open_result(RESULT)["time"][-1] == 0.3


@pytest.mark.long
def test_killed_jobs_end_with_the_uninterrupted_result(tmp_path):
    tally = kill_campaign.campaign(tmp_path.resolve(), "a ring", kills=3)
    assert sum(count for what, count in tally.items() if what.startswith("kills while")) == 3
