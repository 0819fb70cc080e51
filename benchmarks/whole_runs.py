"""Whole runs of the command: start-up, compiling, peak memory, and 64 ranks on few cores.

    ./run python benchmarks/whole_runs.py

"Before" is version 1.1.0, in the same run.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import before
import common

BARE_IMPORT = [sys.executable, "-c", "import numba, h5py; from mpi4py import MPI"]
ROUNDS, COLD_ROUNDS, MANY_RANKS = common.sized((5, 3, 64), (1, 1, 3))
SMALLER = common.sized([], ["particles.count=1000", "time.end=1e-3"])
ONE_STEP = ("figure3a", "particles.count=1000", "time.end=1e-3", "output.every=1")
# Half of the vehicles start in one cell, and more run into it.
PILED = ["initial.breaks=[0, 0.01]", "initial.density=[0.25, 50, 0.25]", "initial.spread=0.05"]
PILED += ["initial.speed=[0.8, 0.05, 0.05]", "macro=[]", "time.end=0.1"]
Versions = dict[str, dict[str, str]]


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


def launched(ranks: int, program: list[str]) -> list[str]:
    return [str(common.RUN), "-n", str(ranks), "python", *program[1:]] if ranks else program


def run(case: str, *settings: str, ranks: int = 0) -> Usage:
    changes = [word for setting in (*settings, *SMALLER) for word in ("--set", setting)]
    command = [sys.executable, "-m", "mpi_traffic", "run", case, *changes]
    return measured(launched(ranks, [*command, "--overwrite", "--no-plot"]))


def compiling(versions: Versions, ranks: int) -> None:
    """The first run ever: its cache is empty."""
    seconds: dict[str, list[float]] = {name: [] for name in versions}
    for _ in range(COLD_ROUNDS):
        for name, environment in versions.items():
            with (
                tempfile.TemporaryDirectory() as cache,
                patch.dict(os.environ, environment, MPI_TRAFFIC_CACHE=cache),
            ):
                seconds[name].append(run("figure3a", ranks=ranks).seconds)
    old, new = map(statistics.median, seconds.values())
    print(f"the first run on {ranks} ranks: {new:.1f} s, and {old:.1f} s before")
    common.target("the first run over that before", new / old, most=1.25)


def start_up() -> None:
    run(*ONE_STEP)
    pairs = [(run(*ONE_STEP).seconds, measured(BARE_IMPORT).seconds) for _ in range(ROUNDS)]
    warm, bare = map(statistics.median, zip(*pairs, strict=True))
    print(f"a run of one step: {warm:.2f} s; a bare import: {bare:.2f} s")
    common.target("warm start over bare import", statistics.median(a / b for a, b in pairs), most=2)


def new_numbers() -> None:
    for speed, changed in [
        ("1 - 0.5*rho", "model.speed=1 - {}*rho"),
        ("1 - k*rho", "parameters.k={}"),
    ]:
        same = ("figure3a", f"model.speed={speed}", changed.format(0.5))
        run(*same, ranks=2)
        ratios = []
        for number in (0.51, 0.52, 0.53)[:COLD_ROUNDS]:
            new = run(*same, changed.format(number), ranks=2)
            ratios.append(new.seconds / run(*same, ranks=2).seconds)
        common.target(f"a new number in {speed}", statistics.median(ratios), most=1.3)


def memory(versions: Versions) -> None:
    cases = {
        "the paper's data": ("figure3a", "time.end=0.02"),
        "half in one cell": ("figure10", *PILED),
    }
    for name, case in list(cases.items())[: common.sized(None, 1)]:
        peaks = {}
        for version, environment in versions.items():
            with patch.dict(os.environ, environment):
                counts = (1000, 1000, *common.sized((10**7, 10**8), ()))  # The first compiles.
                peaks[version] = [run(*case, f"particles.count={n}").peak_bytes for n in counts][1:]
            megabytes = ", ".join(f"{peak / 1e6:.0f}" for peak in peaks[version])
            print(f"{name}, {version}: {megabytes} MB at N = 10³, 10⁷, 10⁸")
        worst = max(new / old for old, new in zip(*peaks.values(), strict=True))
        common.target(f"{name}, memory over that before", worst, most=1)


def many_ranks() -> None:
    run("figure3a", ranks=2)
    two = run("figure3a", ranks=2).seconds
    bare = measured(launched(MANY_RANKS, BARE_IMPORT)).seconds
    many = run("figure3a", ranks=MANY_RANKS)
    summary = Path("results/figure3a.summary.txt").read_text()
    print(summary[summary.index("seconds per rank") :])
    print(f"figure3a: {two:.1f} s on 2 ranks, {many.seconds:.1f} s on 64; bare, {bare:.1f} s")
    common.target("64 ranks over a bare start plus two", many.seconds / (bare + two), most=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, before.versions() as both:
        os.chdir(folder)
        if not common.TINY:  # Compiling cannot be made small, so a tiny run does it once.
            os.environ["MPI_TRAFFIC_CACHE"] = str(Path(folder, "cache"))
            compiling(both, ranks=2)
        compiling(both, ranks=1)
        start_up()
        new_numbers()
        memory(both)
        many_ranks()
