"""What a case will take, worked out before any of it is done. Refuses what cannot be done."""

import collections
import contextlib
import os
import shutil
import socket
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import refusal
from mpi_traffic.io import files, layout
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import size
from mpi_traffic.parallel.team import Team


@dataclass(frozen=True)
class Plan:
    lines: list[str]
    memory_by_rank: Reals  # bytes
    result_bytes: int
    work: float  # steps times vehicles or cells: roughly in proportion to the run time

    @property
    def memory_bytes(self) -> float:
        return float(self.memory_by_rank.sum())


def make_plan(case: Case, ranks: int) -> Plan:
    costs = [model.cost(ranks) for model in case.models]
    lines = [line for cost in costs for line in cost.lines]
    memory = np.zeros(ranks) + sum(cost.memory_by_rank for cost in costs)
    snapshots = len(case.output_times())
    result = layout.result_bytes(case, snapshots)
    checkpoint = result + sum(cost.stored_bytes for cost in costs)
    bins = f" on {case.output_grid.cells:,} bins" if case.particles else ""
    lines.append(
        f"output: {snapshots} snapshots{bins}, result {size(result)}, checkpoint {size(checkpoint)}"
    )
    return Plan(lines, memory, result, sum(cost.steps * cost.per_step for cost in costs))


def preflight(case: Case, team: Team) -> Plan:
    """The plan, once it is seen to fit the memory of every node and the disk."""
    plan = team.from_leader(lambda: make_plan(case, team.size))
    check_memory(case, plan.memory_by_rank, team)
    team.on_leader(lambda: _check_disk(Path(case.output.file), plan))
    return plan


def check_memory(case: Case, memory_by_rank: Reals, team: Team) -> None:
    """Collective. Refuses a case that overfills a node, and names the worst one."""
    nodes = team.collect((socket.gethostname(), available_memory()))
    needed: dict[str, float] = collections.defaultdict(float)
    for (node, _), amount in zip(nodes, memory_by_rank, strict=True):
        needed[node] += amount
    node, available = max(nodes, key=lambda entry: needed[entry[0]] - entry[1])
    if needed[node] <= available:
        return
    shortage = f"needs {size(needed[node])} of memory on a node that has {size(available)} free"
    largest = max(case.models, key=lambda model: float(np.sum(model.cost(1).memory_by_rank)))
    raise largest.too_large(shortage)


def _check_disk(path: Path, plan: Plan) -> None:
    files.check_writable(path, "output.file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if plan.result_bytes > free:
        complaint = (
            f"needs {size(plan.result_bytes)} on a disk with {size(free)} free; "
            "free some space, or raise output.every"
        )
        raise refusal("output.file", str(path), complaint)


def available_memory() -> float:
    """The least of what the machine has free and what this job's control group allows."""
    amounts = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        amounts.append(1024 * int(free))
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            for level in (group, *group.parents):
                for limit in (f"{level}/memory.max", f"memory/{level}/memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        amounts.append(int(Path(f"/sys/fs/cgroup/{limit}").read_text()))
    return min(amounts)
