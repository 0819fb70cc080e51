"""The cache of machine code never serves stale physics, and its failure is no failure."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import mpi_traffic
from mpi_traffic.compiled.binding import Physics

PROGRAM = """
from mpi_traffic.formulas.formula import parse_formula
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.models.state import speed_at_headway
import sys
loop = Compiled(speed_at_headway, Physics(V=parse_formula(sys.argv[1], ("s",))))
print(loop(2.0), sum(loop.dispatcher.stats.cache_hits.values()))
"""


def start(formula, cache="cache"):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", PROGRAM, formula],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"MPI_TRAFFIC_CACHE": cache},
    )


def outcome(process):
    """The value, and whether it came from the cache."""
    value, hits = process.communicate(timeout=120)[0].split()
    return round(float(value), 3), bool(int(hits))


def test_one_process_compiles_and_the_others_load():
    racing = [start("s/4") for _ in range(3)]
    assert sorted(map(outcome, racing)) == [(0.5, False), (0.5, True), (0.5, True)]
    assert outcome(start("s/8")) == (0.25, False)


def test_an_edit_to_a_callee_is_noticed():
    shutil.copytree(Path(mpi_traffic.__file__).parent, "mpi_traffic")
    assert outcome(start("cosh(s)")) == (3.762, False)
    callee = Path("mpi_traffic/compiled/elementary.py")
    callee.write_text(callee.read_text().replace("0.5 * (exp(x) + exp(-x))", "7.0"))
    assert outcome(start("cosh(s)")) == (7, False)


def test_an_edit_that_cannot_reach_machine_code_keeps_the_cache():
    shutil.copytree(Path(mpi_traffic.__file__).parent, "mpi_traffic")
    assert outcome(start("s/4")) == (0.5, False)
    for name in ("api", "cli/main", "io/files", "case/load", "studies/sweep/__init__"):
        with Path(f"mpi_traffic/{name}.py").open("a") as source:
            source.write("# edited\n")
    assert outcome(start("s/4")) == (0.5, True)


def test_code_whose_edits_would_go_unnoticed_is_not_cached():
    def speed(headway):
        return headway

    for module, cacheable in {"models.state": True, "studies.paper": False, "api": False}.items():
        speed.__module__ = f"mpi_traffic.{module}"
        assert Physics(V=speed).cacheable == cacheable


def test_an_unwritable_or_damaged_cache_is_done_without():
    assert outcome(start("s/4", cache="/dev/null/cache")) == (0.5, False)
    outcome(start("s/4"))
    for stored in Path("cache").rglob("*.nbc"):
        stored.write_bytes(b"rubbish")
    assert outcome(start("s/4")) == (0.5, False)
