import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpi_traffic.parallel.balance import best_bounds, better_bounds, busiest


@given(st.lists(st.integers(1, 100), min_size=1, max_size=8), st.integers(1, 4))
def test_no_other_cut_is_better(loads, ranks):
    cuts = itertools.combinations_with_replacement(range(len(loads) + 1), ranks - 1)
    best = min(max(map(sum, np.split(loads, cut))) for cut in cuts)
    bounds = best_bounds(np.array(loads), ranks)
    assert bounds[0] == 0 and bounds[-1] == len(loads) and (np.diff(bounds) >= 0).all()
    assert busiest(np.array(loads), bounds) == best


def test_cells_move_only_when_it_pays():
    loads = np.ones(1000, np.int64)
    assert better_bounds(loads, np.array([0, 502, 1000])) is None
    assert better_bounds(loads, np.array([0, 520, 1000])).tolist() == [0, 500, 1000]
