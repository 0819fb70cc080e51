import numpy as np
import pytest

from mpi_traffic import InputError
from mpi_traffic.parallel.ring import Ring

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("direction", ["ahead", "behind"])
def test_a_halo_holds_the_neighbouring_cells_however_the_ring_is_cut(world, direction):
    random = np.random.default_rng(1)
    for _ in range(50):
        cells, width = random.integers(1, 20), random.integers(1, 45)
        ring = Ring(world, np.sort([0, *random.integers(0, cells + 1, world.size - 1), cells]))
        own, halo = np.arange(ring.first, ring.stop), np.full(width, -1)
        sends, receives = getattr(ring, direction)(width)
        world.exchange(
            [(rank, own[first:stop]) for rank, first, stop in sends],
            [(rank, halo[first:stop]) for rank, first, stop in receives],
        )
        start = ring.stop if direction == "ahead" else ring.first - width
        assert (halo == ((start + np.arange(width)) % cells if len(own) else -1)).all()


def test_a_refusal_on_one_rank_is_raised_on_all(world):
    def work():
        if world.rank == 4:
            raise InputError("from the fifth")

    with pytest.raises(InputError, match="from the fifth"):
        world.on_each(work)
