import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_traffic import InputError, load_case
from mpi_traffic.parallel.balance import best_bounds, better_bounds, busiest
from mpi_traffic.simulation.plan import check_memory, make_plan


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


@pytest.mark.parametrize("cells", [8, 20, 64, 65, 100, 1000])
def test_equal_cells_reach_every_rank_and_node(cells):
    held = np.diff(best_bounds(np.full(cells, 1000), 64))
    assert held.max() - held.min() <= 1
    assert np.ptp(held.reshape(4, 16).sum(axis=1)) <= 1


def test_a_jam_is_spread_over_the_nodes():
    loads = np.array([1000] * 8 + [1] * 56)
    by_node = np.diff(np.cumsum([0, *loads])[best_bounds(loads, 64)[::16]])
    assert (by_node // 1000).tolist() == [2, 2, 2, 2]


def test_the_memory_check_takes_the_fullest_node():
    # One cell holds all 10⁹ vehicles: 48 GB on one of four nodes, not 12 GB on each.
    jam = {"initial.breaks": [-0.995], "initial.density": [1, 0], "particles.count": 10**9}
    case = load_case("figure3a", jam)
    memory = make_plan(case, 4).memory_by_rank

    def nodes(free):
        return SimpleNamespace(size=4, collect=lambda _: [(f"node{k}", free) for k in range(4)])

    with pytest.raises(InputError, match="of memory on a node that has 45 GB free"):
        check_memory(case, memory, nodes(45e9))
    check_memory(case, memory, nodes(100e9))


@given(st.lists(st.integers(1, 100), min_size=1, max_size=30), st.integers(1, 30))
def test_no_rank_is_idle_unless_a_cell_exceeds_a_share(loads, ranks):
    assert np.diff(best_bounds(np.array(loads), ranks)).all() or max(loads) * ranks > sum(loads)
