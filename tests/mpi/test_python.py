"""Users' own rules, and sweeps, on several ranks."""

import re
import runpy
from pathlib import Path

import numba
import pytest
from support import small, small_words

from mpi_traffic import InputError, TrafficError, open_result, simulate

pytestmark = pytest.mark.mpi

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "python.md"


@numba.njit
def follow(speed, leader, gap, density, lam):
    return speed + lam * (leader - speed)


def test_a_users_copy_of_a_rule_gives_the_built_in_result(world):
    case = small("figure6a")
    assert simulate(case, world.comm, rule=follow).equals(simulate(case, world.comm))


def test_the_rule_in_the_manual(world, part):
    (example,) = (
        block
        for block in re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.S)
        if "njit" in block
    )
    script = Path(f"example-{world.rank}.py")
    script.write_text(example)
    made = runpy.run_path(script)
    output = f"part-{world.rank - part.rank}.h5"
    assert simulate(made["case"], part.comm, rule=made["cautious"], output=output).equals(
        made["result"]
    )
    plain = simulate(made["case"], world.comm)
    assert made["result"]["particles/speed"][-1].mean() < plain["particles/speed"][-1].mean() - 0.02


def test_a_rule_that_cannot_be_compiled_is_refused_on_all_ranks(world):
    with pytest.raises(InputError, match="cannot be compiled"):
        simulate(small("figure6a"), world.comm, rule=lambda speed, leader: speed)


def test_a_rule_that_leaves_the_range_of_speeds_is_reported(world):
    with pytest.raises(TrafficError, match="a speed that is not allowed"):
        simulate(small("figure6a"), world.comm, rule=lambda v, w, gap, rho, lam: v + 1)


def test_a_sweep_on_sub_communicators_gives_the_plain_runs(world, command):
    command("sweep", *small_words({"sweep.seeds": 3}), "--output", "out")
    members = [open_result(path) for path in sorted(Path("out/members").glob("*.h5"))]
    assert sorted(member.attrs["ranks"] for member in members) == [2, 2, 3]
    assert members[0].equals(simulate(small(), world.comm))
