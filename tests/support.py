"""Small cases, and jobs under the real launcher."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
from common import RUN

from mpi_traffic import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Stopwatch

DATA = Path(__file__).parent / "data"
SMALL = {"particles.count": 5000, "model.epsilon": 0.01, "macro.dx": 0.01, "time.end": 0.2}
PATIENCE_SECONDS = 300


def small(name="figure3a", settings=None):
    return load_case(name, SMALL | (settings or {}))


def small_words(settings=None, name="figure3a"):
    """The same case on a command line."""
    return [name, *(f"--set={key}={value}" for key, value in (SMALL | (settings or {})).items())]


def macro_case(model, initial, end, settings=None, **options):
    document = {
        "kernel": {"eta": 0.1},
        "initial": initial,
        "macro": [{"model": model, **options}],
        "time": {"end": end},
    }
    return load_case(document, settings)


def finished(case, team=None):
    """The solver of a case's first macroscopic model, at the end."""
    solver, end = case.macro_models[0].solver(team or Team(None), Stopwatch()), case.duration
    while solver.time < end:
        solver.step(end, 10**6)
    return solver


def solved(case):
    """The final profiles of a case's first macroscopic model."""
    return finished(case).profiles()


def vehicles(solver):
    """The places along the road, from its start, and the states of one rank's vehicles."""
    fleet, arrays = solver.fleet, solver.state().arrays
    cells = np.repeat(np.arange(fleet.cells), fleet.counts)
    return (cells + arrays["offset"].rows / 2**31) * 2 / fleet.cells, arrays["state"].rows.copy()


def start_job(ranks, *words, **environment):
    # The copy of the environment leaves out what MPI_Init has added behind Python's back.
    return subprocess.Popen(
        [*map(str, [RUN, "-n", ranks, *words])],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
    )


def ending(process, status=0):
    try:
        printed = process.communicate(timeout=PATIENCE_SECONDS)[0]
    finally:
        process.terminate()
    assert process.returncode == status, printed
    return printed


def job(ranks, *words, status=0, **environment):
    return ending(start_job(ranks, *words, **environment), status)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def open_road(settings=None):
    """Optimal-speed vehicles on [0, 1] with V = 1 − ρ. The road is empty unless that is set."""
    document = {
        "model": {"kind": "optimal-speed", "epsilon": 2e-3, "a": 0.5, "speed": "1 - rho"},
        "kernel": {"eta": 0.04},
        "road": {"start": 0, "end": 1, "ends": "open"},
        "initial": {"density": 0},
        "particles": {"count": 20_000, "dx": 0.01, "empty_cells": "free"},
        "macro": [],
        "time": {"end": 0.5},
        "output": {"dx": 0.01},
    }
    return load_case(document, settings)
