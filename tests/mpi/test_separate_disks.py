"""Hosts that share no disk, played by ranks that each work in a directory of their own."""

from pathlib import Path

import pytest
from mpi4py import MPI
from support import small

from mpi_traffic import InputError, simulate

pytestmark = pytest.mark.mpi


@pytest.fixture
def host(world, monkeypatch):
    """Ranks 0 to 2 are on the first host, and two on each of the others."""
    name = f"host{max(0, (world.rank - 1) // 2)}"
    Path(name).mkdir(exist_ok=True)
    monkeypatch.chdir(name)
    monkeypatch.setattr("socket.gethostname", lambda: name)
    monkeypatch.setenv("MPI_TRAFFIC_HDF5", "serial")
    return name


@pytest.mark.long
def test_a_run_resumes_from_the_first_hosts_checkpoint(world, host, monkeypatch):
    def case(end, settings=None):
        fixed = {"time.end": end, "output.every": 0.1, "output.file": "run.h5"}
        return small("figure3a", fixed | (settings or {}))

    monkeypatch.setattr("mpi_traffic.io.hdf5.PIECE_BYTES", 1000)
    if world.rank == 3:  # The second host has files of that name, from another run.
        simulate(case(0.1, {"particles.seed": 2}), MPI.COMM_SELF)
    world.barrier()
    simulate(case(0.1), world.comm)
    if world.leads:
        Path("run.h5").unlink()
    resumed = simulate(case(0.2), world.comm, resume=True)
    assert resumed.equals(simulate(case(0.2), world.comm, output="whole.h5"))
    assert Path("run.checkpoint.h5").exists() == (host != "host2")


def test_hosts_that_cannot_see_an_input_are_named(world, host):
    if world.leads:
        Path("mine.toml").write_text(small().to_toml())
    world.barrier()
    with pytest.raises(InputError, match="on host1, host2, and not on host0"):
        simulate("mine.toml", world.comm)
