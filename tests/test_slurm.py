"""SLURM's variables and answers, with stand-ins. tests/slurm/run tries the real scheduler."""

import math
import os
import pty
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from common import RUN
from support import small

from mpi_traffic.parallel import slurm
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.stopping import Alarm, Watch

STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SALLOC = STEP | {"SLURM_STEP_ID": "4294967290"}
SINGLE = STEP | {"SLURM_STEP_NUM_TASKS": "1"}
PMI = {"PMI_FD": "99", "PMI_RANK": "0", "PMI_SIZE": "4"}
NO_MPI = {"MPI4PY_LIBMPI": "/dev/null/libmpi.so"}
JOIN = shlex.join(
    [
        sys.executable,
        "-c",
        "from mpi_traffic.parallel import launch; print('ranks', launch.join().size)",
    ]
)


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PMI"))]:
        monkeypatch.delenv(name)
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    stand_in("srun", 'echo "srun $* PMI_FD=$PMI_FD"')
    stand_in("squeue", "exit 1")
    stand_in("scontrol", "echo 'MpiDefault              = cray_shasta'")


def stand_in(name, script):
    Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
    Path("bin", name).chmod(0o755)


def under(task, line, environment):
    """All that `line` prints, as run by a task that is a prompt, a batch script or a wrapper."""
    line = f"export SLURM_TASK_PID=$$; {line}; exit\n"
    Path("slurm_script").write_text(line)
    words = {"prompt": ["--norc"], "batch": ["./slurm_script"], "wrapper": ["-c", line]}[task]
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, b". ./slurm_script\n")
        return subprocess.run(
            ["bash", *words],
            stdin=terminal if task == "prompt" else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | environment,
            start_new_session=True,
            text=True,
            timeout=120,
        ).stdout
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.campaign("batch-environment5")
@pytest.mark.parametrize(
    ("task", "environment"),
    [
        ("wrapper", SINGLE | NO_MPI),
        ("wrapper", SINGLE | PMI | {"PMI_SIZE": "1"}),
        ("prompt", STEP),
        ("prompt", STEP | PMI),
        ("prompt", SALLOC | {"PMIX_RANK": "0"} | NO_MPI),
        ("batch", STEP | PMI),
    ],
)
def test_python_alone_in_a_step_is_one_rank(task, environment):
    assert "ranks 1" in under(task, JOIN, environment)


def test_copies_are_refused_even_if_they_were_started_from_a_prompt():
    printed = under("wrapper", JOIN, STEP | {"SLURM_PTY_PORT": "1"})
    assert "started 4 tasks, but each is alone" in printed


def test_mpiexec_in_a_step_of_one_task_gets_its_ranks():
    environment = (
        SINGLE | PMI | {"PMI_SIZE": "1", "SLURM_JOBID": "7", "SLURM_NODELIST": "localhost"}
    )
    environment |= {"SLURM_NNODES": "1", "SLURM_TASKS_PER_NODE": "1"}
    printed = under("wrapper", f"{RUN} -n 2 python {JOIN.partition(' ')[2]}", environment)
    assert printed.count("ranks") == printed.count("2") == 2


@pytest.mark.parametrize(
    ("task", "environment", "overlaps"),
    [
        ("prompt", SALLOC, False),
        ("batch", SALLOC, False),
        ("batch", STEP, False),
        ("prompt", STEP, True),
    ],
)
def test_run_takes_all_the_tasks_of_the_job(task, environment, overlaps):
    printed = under(task, f"{RUN} check", environment | PMI)
    assert "srun --kill" in printed and "--ntasks" not in printed and "PMI_FD=\n" in printed
    assert ("--overlap" in printed) == overlaps


def test_the_pmi_of_the_shell_is_not_taken_for_the_users_choice():
    for inherited, kept in {"none": False, "cray_shasta": False, "pmix_v4": True}.items():
        printed = under("prompt", f"{RUN} check", SALLOC | {"SLURM_MPI_TYPE": inherited})
        assert "--mpi=" in printed and (f"--mpi={inherited}" in printed) == kept
    assert "--mpi=none" in under("prompt", f"{RUN} check", SALLOC | {"MPI_TRAFFIC_PMI": "none"})


def test_run_under_srun_does_not_launch_again():
    assert "started 4 tasks" in under("wrapper", f"{RUN} check", STEP)
    assert "too late" in under("wrapper", f"{RUN} -n 2 check", STEP)


@pytest.fixture
def site(monkeypatch):
    """`./run` with only the programs in bin, and an environment that installs nothing."""
    for name in ("bash", "cat", "cksum", "dirname", "env", "grep", "head", "mkdir", "readlink"):
        Path("bin", name).symlink_to(shutil.which(name))
    stand_in("mpicc", "exit 1")
    answers = '*library_version*) echo "$LIBRARY";; *version_info*) echo cpython 3.11;;'
    stand_in("python", f'case "$*" in {answers} *) echo "python $*";; esac')
    Path("env/bin").mkdir(parents=True)
    Path("bin/python").rename("env/bin/python")
    base = {"PATH": str(Path("bin").absolute()), "MPI_TRAFFIC_ENV": "env"}

    def run(*words, **environment):
        done = subprocess.run([RUN, *words], env=base | environment, capture_output=True, text=True)
        return done.stdout + done.stderr

    assert "is installed" in run("setup", "--site")
    return run


def test_a_site_with_srun_alone(site):
    for library, pmi in {"Open MPI v5": "pmix", "Intel(R) MPI": "pmi2", "MPICH": "pmi2"}.items():
        assert f"--mpi={pmi} " in site("check", SLURM_JOB_ID="7", LIBRARY=library)
    on_cray = site("check", SLURM_JOB_ID="7", LIBRARY="MPI VERSION    : CRAY MPICH version 8.1")
    assert on_cray.startswith("srun") and "--mpi" not in on_cray
    assert "--mpi=pmix_v4 " in site("check", SLURM_JOB_ID="7", SLURM_MPI_TYPE="pmix_v4")
    assert site("check").startswith("python -m mpi_traffic check\nnote: one rank")
    assert "use salloc or sbatch" in site("-n", "2", "check")


def test_open_mpi_5_is_given_no_option_that_it_has_dropped(site):
    stand_in("mpiexec", 'echo "mpiexec (Open MPI) 5.0.8 $*"')
    printed = site("-n", "3", "check")
    assert "-n 3 --oversubscribe" in printed and "--quiet" not in printed


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("7 5:09", 309),
        ("8 0:10\n7 2-03:04:05\n9 1:00:00", 183_845),
        ("7 UNLIMITED", math.inf),
        ("7 INVALID", 0),
    ],
)
def test_the_scheduler_knows_the_end_better_than_the_variable(monkeypatch, answer, seconds):
    stand_in("squeue", f'[ -n "$SQUEUE_PARTITION" ] || echo "{answer}"')
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 20))
    assert slurm.seconds_left() == seconds


@pytest.mark.parametrize("script", ["exit 1", "echo 7 NOT_SET", "echo 8 1:00"])
def test_without_an_answer_the_variable_counts_unless_it_is_long_past(monkeypatch, script):
    stand_in("squeue", script)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 5000))
    assert 4900 < slurm.seconds_left() <= 5000
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) - 5000))
    assert slurm.seconds_left() == math.inf


@pytest.mark.parametrize(("later", "stops"), [("0:00", True), ("1:00:00", False)])
def test_a_job_that_is_extended_during_the_run_goes_on(monkeypatch, later, stops):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    stand_in("squeue", "echo 7 0:00")
    watch = Watch(small().checkpoint, Alarm(Team(None)), Team(None))
    stand_in("squeue", f"echo 7 {later}")
    assert bool(watch.look(1).stop) == stops
