"""A failure on one rank ends the job, and so does a test that is skipped."""

import io
import sys
import time

import pytest
from mpi4py import MPI

from mpi_traffic.parallel.team import Team

WORLD = MPI.COMM_WORLD
RANKS = 7


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if WORLD.rank:  # One report is enough.
        config.pluginmanager.unregister(name="terminalreporter")
        unheard = pytest.TerminalReporter(config, io.StringIO())
        config.pluginmanager.register(unheard, "terminalreporter")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if not report.passed and WORLD.size > 1:
        with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print(f"rank {WORLD.rank}: {item.nodeid}\n{report.longrepr}", file=sys.stderr)
        time.sleep(0.5)  # Let the launcher pass that on.
        WORLD.Abort(1)
    return report


@pytest.fixture
def world():
    assert WORLD.size == RANKS, "start these tests with ./run test"
    return Team(WORLD).agree_on_waiting()


@pytest.fixture(autouse=True)
def in_empty_directory(world, tmp_path, monkeypatch):
    """The same one on all ranks."""
    monkeypatch.chdir(world.collect(tmp_path)[0])


@pytest.fixture(autouse=True)
def models_on_all_ranks(monkeypatch):
    """Grids this small would otherwise stay on one."""
    monkeypatch.setattr("mpi_traffic.macro.solver.CELLS_PER_RANK", 1)


@pytest.fixture
def part(world):
    """This rank's team when the world is split into teams of 1, 2, 3 and 1."""
    with world.split([0, 1, 1, 2, 2, 2, 3][world.rank]) as team:
        yield team
