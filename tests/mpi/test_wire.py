"""Messages from compiled code."""

import os
import signal
import subprocess

import numpy as np
import pytest

from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.parallel import wire
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring

pytestmark = pytest.mark.mpi
largest = Compiled(wire.largest)


@pytest.mark.parametrize("cut_open", [False, True])
def test_a_halo_is_fetched_however_the_ring_is_cut(world, cut_open):
    random = np.random.default_rng(2)
    for _ in range(30):
        cells, behind, ahead = random.integers(1, 30, 3)
        bounds = np.sort([0, *random.integers(0, cells + 1, world.size - 1), cells])
        ring, road = Ring(world, bounds, cut_open), random.random((2, cells, 3))
        halo = Halo(ring, road[:, ring.first : ring.stop], behind, ahead)
        halo.fetch()
        wanted = np.arange(ring.first - behind, ring.stop + ahead)
        fetched = (wanted == wanted % cells) | (not cut_open)
        assert (halo.rows == road[:, wanted % cells] * fetched[:, None] * (halo.own.size > 0)).all()


@pytest.mark.parametrize("ranks", range(1, 8))
def test_the_first_ranks_agree_on_the_largest(world, ranks):
    if world.rank < ranks:
        for holder in range(ranks):
            holds = world.rank == holder
            assert largest(world.wire(), 9.5 if holds else -1.0 * world.rank, ranks) == 9.5
            assert np.isnan(largest(world.wire(), np.nan if holds else 1.0, ranks))


def test_the_teams_of_a_split_have_wires_of_their_own(world, part):
    assert largest(part.wire(), 1.0 * world.rank, part.size) == max(part.collect(world.rank))


def test_an_error_of_the_library_is_raised(world):
    if world.rank == world.size - 1:
        with pytest.raises(OSError, match="MPI could not"):
            largest(world.wire(), 0.0, world.size + 1)  # It sends to a rank that is not there.


def test_a_signal_ends_a_wait(world):
    def interrupt(*_):
        if lasting.line["posted"]:
            signal.signal(signal.SIGWINCH, signal.SIG_DFL)  # which ignores it
            raise InterruptedError

    lasting = world.wire()  # MPI still writes to it when the other rank does come.
    if world.leads:
        signal.signal(signal.SIGWINCH, interrupt)
        nagging = f"while sleep 0.1; do kill -WINCH {os.getpid()} || exit; done"
        with subprocess.Popen(["sh", "-c", nagging]) as signaller:
            try:
                with pytest.raises(InterruptedError):
                    largest(lasting, 0.0, 2)
            finally:
                signaller.kill()
    world.barrier()
    if world.rank == 1:
        largest(lasting, 0.0, 2)
    if world.leads:
        Compiled(wire.complete)(lasting)
