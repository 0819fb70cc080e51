"""Users' own rules, and sweeps, on several ranks."""

from pathlib import Path

import numba
import pytest
from mpi4py import MPI
from support import small, small_words

from mpi_traffic import InputError, load_case, open_result, simulate

pytestmark = pytest.mark.mpi


def cautious(speed, leader, gap, density, lam):
    return speed + (lam if leader < speed else 0.5 * lam) * (leader - speed)


@pytest.mark.long
def test_a_rule_of_ones_own_uses_all_ranks_and_gives_the_bits_of_one(world):
    case, rule = load_case("figure6a", {"particles.count": 100_000}), numba.njit(cautious)
    result, plain = simulate(case, rule=rule), simulate(case)
    assert result.attrs["ranks"] == world.size
    assert result["particles/speed"][-1].mean() < plain["particles/speed"][-1].mean() - 0.02
    if world.leads:
        assert simulate(case, MPI.COMM_SELF, rule=rule).equals(result)
    world.barrier()


def test_a_rule_that_cannot_be_compiled_is_refused_on_all_ranks(world):
    with pytest.raises(InputError, match="cannot be compiled"):
        simulate(small("figure6a"), world.comm, rule=lambda speed, leader: speed)


@pytest.mark.long
def test_a_sweep_on_sub_communicators_gives_the_plain_runs(world, command):
    command("sweep", *small_words({"sweep.seeds": 3}), "--output", "out")
    members = [open_result(path) for path in sorted(Path("out/members").glob("*.h5"))]
    assert sorted(member.attrs["ranks"] for member in members) == [2, 2, 3]
    assert members[0].equals(simulate(small(), world.comm))
