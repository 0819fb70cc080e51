"""Users' own rules, and sweeps, on several ranks."""

import re
import runpy
from pathlib import Path

import pytest
from mpi4py import MPI
from support import small, small_words

from mpi_traffic import InputError, open_result, simulate

pytestmark = pytest.mark.mpi

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "python.md"


@pytest.mark.long
def test_the_rule_in_the_manual(world):
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)
    script = Path(f"example-{world.rank}.py")
    script.write_text(next(block for block in blocks if "njit" in block))
    made = runpy.run_path(script)
    result, plain = made["result"], simulate(made["case"])
    assert result.attrs["ranks"] == world.size
    assert result["particles/speed"][-1].mean() < plain["particles/speed"][-1].mean() - 0.02
    if world.leads:
        assert simulate(made["case"], MPI.COMM_SELF, rule=made["cautious"]).equals(result)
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
