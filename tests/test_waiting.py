"""A rank sleeps while it waits only where ranks outnumber their cores."""

import pytest

from mpi_traffic.parallel.waiting import Seat, ranks_per_core

LAYOUTS = {
    "64 unbound on 2 cores": ([("a", {0, 1})] * 64, 32),
    "3 unbound on 3 cores": ([("a", {0, 1, 2})] * 3, 1),
    "each bound to its own core": ([("a", {k}) for k in range(8)], 1),
    "bound to sockets": ([("a", {0, 1})] * 2 + [("a", {2, 3})] * 6, 1),
    "the same core of other nodes": ([(host, {0}) for host in "abc"], 1),
    "two bound to one core": ([("a", {0}), ("a", {0}), ("a", {1})], 2),
}


@pytest.mark.parametrize(("layout", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_ranks_per_core_of_the_first(layout, expected):
    seats = [Seat(host, frozenset(cores)) for host, cores in layout]
    assert ranks_per_core(seats[0], seats) == pytest.approx(expected)
