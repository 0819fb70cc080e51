"""Whole runs of the command: start-up, peak memory, and the macroscopic share of the time.

./run python benchmarks/whole_runs.py
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import common

BARE_IMPORT = [sys.executable, "-c", "import numba, h5py; from mpi4py import MPI"]
ROUNDS = 9
# Half of the vehicles start in one cell, and more run into it.
PILED = ["initial.breaks=[0, 0.01]", "initial.density=[0.25, 50, 0.25]", "initial.spread=0.05"]
PILED += ["initial.speed=[0.8, 0.05, 0.05]", "macro=[]", "time.end=0.1"]


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    printed: str


def measured(command: list[str]) -> Usage:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * 1024, printed)


def run(case: str, *settings: str, ranks: int = 0) -> Usage:
    program = (
        [str(common.RUN), "-n", str(ranks)] if ranks else [sys.executable, "-m", "mpi_traffic"]
    )
    changes = [word for setting in settings for word in ("--set", setting)]
    return measured([*program, "run", case, *changes, "--overwrite", "--no-plot"])


def start_up() -> None:
    """A whole run of one step with few vehicles, result and checkpoint included."""
    tiny = ("figure3a", "particles.count=1000", "time.end=1e-3", "output.every=1")
    cold = run(*tiny).seconds
    pairs = [(run(*tiny).seconds, measured(BARE_IMPORT).seconds) for _ in range(ROUNDS)]
    warm, bare = map(statistics.median, zip(*pairs, strict=True))
    print(f"start-up: cold {cold:.1f} s, warm {warm:.2f} s, bare import {bare:.2f} s")
    common.target("warm start over bare import", statistics.median(a / b for a, b in pairs), most=2)


def memory() -> None:
    cases = {
        "the paper's data": ("figure3a", "time.end=0.05"),
        "half in one cell": ("figure10", *PILED),
    }
    for name, case in cases.items():
        idle = [run(*case, "particles.count=1000") for _ in range(2)][-1].peak_bytes  # Compiled.
        print(f"{name}: {idle / 1e6:.0f} MB with next to no vehicles")
        for count in (10**7, 10**8):
            usage = run(*case, f"particles.count={count}")
            each = (usage.peak_bytes - idle) / count
            print(f"  N = {count:.0e}: {each:.1f} bytes more per vehicle, {usage.seconds:.0f} s")
        if "paper" in name:
            common.target("bytes per vehicle, all included", usage.peak_bytes / count, most=32)


def macroscopic_share() -> None:
    usage = run("figure3c", ranks=2)
    (seconds,) = re.findall(r"\n  macroscopic .* (\S+)\n", usage.printed)
    print(f"figure3c on two ranks: {usage.seconds:.1f} s, of which macroscopic {seconds} s")
    common.target("macroscopic share", float(seconds) / usage.seconds, most=0.05)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["MPI_TRAFFIC_CACHE"] = str(Path(folder, "cache"))
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # A warm start has Python's cache too.
        start_up()
        memory()
        macroscopic_share()
