"""The cache of machine code never serves stale physics, and its failure is no failure."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mpi_traffic
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.cache import directory, is_new, prune
from mpi_traffic.problem.state import speed_at_headway

PROGRAM = """
from mpi_traffic.formulas.formula import parse_formula
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.problem.state import speed_at_headway
import sys
loop = Compiled(speed_at_headway, Physics(V=parse_formula(sys.argv[1], ("s",))))
print(loop(2.0), sum(loop.dispatcher.stats.cache_hits.values()))
"""


NO_LOCKS = """
import errno, fcntl
def flock(*_): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
"""


def start(formula, cache="cache", first=""):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", first + PROGRAM, formula],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"MPI_TRAFFIC_CACHE": cache},
    )


def outcome(process):
    """The value, and whether it came from the cache."""
    value, hits = process.communicate(timeout=120)[0].split()
    return round(float(value), 3), bool(int(hits))


def copy_package():
    # Tests that run beside this one make and rename files in __pycache__.
    passing = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mpi_traffic.__file__).parent, "mpi_traffic", ignore=passing)


@pytest.mark.long
def test_one_process_compiles_and_the_others_load():
    racing = [start("s/4") for _ in range(3)]
    assert sorted(map(outcome, racing)) == [(0.5, False), (0.5, True), (0.5, True)]
    assert outcome(start("s/8")) == (0.25, True)  # A new number is no new code.
    assert outcome(start("s*4")) == (8, False)


@pytest.mark.long
def test_a_new_whole_exponent_is_no_new_code():
    assert [outcome(start(f"(-s)**{n}")) for n in (2, 15)] == [(4, False), (-(2**15), True)]


@pytest.mark.long
def test_code_from_other_settings_of_numba_is_not_loaded(monkeypatch):
    monkeypatch.setenv("NUMBA_OPT", "0")
    assert outcome(start("s/4")) == (0.5, False)
    monkeypatch.delenv("NUMBA_OPT")
    assert outcome(start("s/4")) == (0.5, False)


def test_the_settings_that_reach_machine_code_name_the_folder(monkeypatch):
    reaching = ["OPT=max", "OPT=1", "LOOP_VECTORIZE=0", "SLP_VECTORIZE=1", "BOUNDSCHECK=1"]
    reaching += ["ENABLE_AVX=0", "CPU_NAME=generic", "DEBUGINFO=1", "LLVM_REFPRUNE_PASS=0"]
    harmless = ["CACHE_DIR=there", "THREADING_LAYER=workqueue", "COLOR_SCHEME=dark_bg"]

    def folder(setting):
        with monkeypatch.context() as patch:
            patch.setenv(*f"NUMBA_{setting}".split("="))
            return directory()

    changed, same = {*map(folder, reaching)}, {*map(folder, harmless)}
    assert same == {directory()}
    assert len(changed - same) == len(reaching)


@pytest.mark.long
def test_an_edit_to_a_callee_is_noticed():
    copy_package()
    assert outcome(start("cosh(s)")) == (3.762, False)
    callee = Path("mpi_traffic/compiled/elementary.py")
    callee.write_text(callee.read_text().replace("0.5 * (exp(x) + exp(-x))", "7.0"))
    assert outcome(start("cosh(s)")) == (7, False)


@pytest.mark.long
def test_an_edit_that_cannot_reach_machine_code_keeps_the_cache():
    copy_package()
    assert outcome(start("s/4")) == (0.5, False)
    for name in ("api", "cli/main", "io/files", "case/load", "studies/sweep/__init__"):
        with Path(f"mpi_traffic/{name}.py").open("a") as source:
            source.write("# edited\n")
    assert outcome(start("s/4")) == (0.5, True)


def test_code_whose_edits_would_go_unnoticed_is_not_cached(monkeypatch):
    def speed(headway):
        return headway

    monkeypatch.setenv("MPI_TRAFFIC_CACHE", "cache")
    for module, cacheable in {"studies.paper": False, "api": False, "models.state": True}.items():
        speed.__module__ = f"mpi_traffic.{module}"
        assert Compiled(speed_at_headway, Physics(V=speed))(0.5) == 0.5
        assert bool(stored()) == cacheable


@pytest.mark.long
def test_an_unwritable_or_damaged_cache_is_done_without():
    assert outcome(start("s/4", cache="/dev/null/cache")) == (0.5, False)
    outcome(start("s/4"))
    for stored in Path("cache").rglob("*.nbc"):
        stored.write_bytes(b"rubbish")
    assert outcome(start("s/4")) == (0.5, False)


@pytest.mark.long
def test_the_cache_fills_on_a_disk_without_locks():
    racing = [start("s/4", first=NO_LOCKS) for _ in range(2)]
    assert [outcome(process)[0] for process in racing] == [0.5, 0.5]
    assert outcome(start("s/4", first=NO_LOCKS)) == (0.5, True)


def stored():
    return {path for path in Path("cache").rglob("*") if path.is_file()}


@pytest.mark.long
def test_what_was_used_longest_ago_is_pruned_first():
    outcome(start("s/4"))
    older = stored()
    outcome(start("s*4"))
    newer = stored() - older
    for seconds, files in enumerate([older, newer]):
        for path in files:
            os.utime(path, (seconds, seconds))
    assert outcome(start("s/4")) == (0.5, True)
    room = int(2.5 * sum(path.stat().st_size for path in older))
    limit = f"from mpi_traffic.compiled import cache; cache.LIMIT_BYTES = {room}"
    assert outcome(start("s-1", first=limit)) == (1, False)
    assert older < stored() and not newer & stored()
    assert sum(path.stat().st_size for path in stored()) <= room


@pytest.mark.long
def test_pruning_spares_other_files_and_processes():
    mine = [Path("cache/notes.done"), Path("cache/0123456789abcdef/thesis.tex")]
    mine[1].parent.mkdir(parents=True)
    for path in mine:
        path.write_text("mine")
    users = [start("s/4") for _ in range(2)]
    while any(process.poll() is None for process in users):
        prune(Path("cache"), 0)
        time.sleep(0.005)
    assert [outcome(process)[0] for process in users] == [0.5, 0.5]
    prune(Path("cache"), 0)
    assert stored() == {*mine}


def test_a_cache_that_is_not_there_yet_is_new_unless_it_cannot_be_made(monkeypatch):
    monkeypatch.setenv("MPI_TRAFFIC_CACHE", "not/there")
    assert is_new()
    monkeypatch.setenv("MPI_TRAFFIC_CACHE", "/dev/null/cache")
    assert not is_new()
