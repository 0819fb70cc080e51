"""Many runs in one job, side by side on groups of ranks. Finished ones are not run again."""

import heapq
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import StoppedEarly
from mpi_traffic.io.files import RunFiles
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.first_defaults import with_first_defaults
from mpi_traffic.loading.load import Source, load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.plan import Plan, check_memory, make_plan
from mpi_traffic.simulation.runner import run_case
from mpi_traffic.simulation.start import is_finished
from mpi_traffic.simulation.stopping import Alarm


@dataclass(frozen=True)
class Task:
    label: str
    source: Source
    settings: dict[str, Any]
    result: Path
    plan: Plan
    first_defaults: bool = False  # those of version 1.0.0
    rule: Any = None  # a user's own

    def load(self) -> Case:
        files = {"output.file": self.result, "checkpoint.at_end": False}
        case = load_case(self.source, self.settings | files)
        case = replace(case, user_rule=self.rule) if self.rule else case
        return with_first_defaults(case) if self.first_defaults else case


def unfinished(tasks: Sequence[Task]) -> list[Task]:
    return [task for task in tasks if not (task.result.exists() and is_finished(task.load()))]


def run_tasks(
    tasks: Sequence[Task],
    team: Team,
    alarm: Alarm,
    console: Console,
    ranks_per_task: int | None = None,
) -> None:
    """Collective. By default there are as many groups as there are ranks or tasks left."""
    left = team.from_leader(lambda: unfinished(tasks))
    console.say(f"{len(tasks)} runs, of which {len(tasks) - len(left)} are finished already")
    if not left:
        return
    groups = min(len(left), max(1, team.size // (ranks_per_task or 1)))
    shares, group_of = _share_out(left, groups), np.arange(team.size) * groups // team.size
    memory = team.from_leader(lambda: _memory_by_rank(shares, np.bincount(group_of).tolist()))
    check_memory(team.on_each(_largest(left).load), memory, team)
    mine = int(group_of[team.rank])

    def run_share(group: Team) -> None:
        for task in shares[mine]:
            seconds = _run(task, group, alarm)
            console.on(group).say(f"{task.label}: done in {seconds:.1f} s")

    with team.split(mine) as group:
        team.on_each(lambda: run_share(group))


def _largest(tasks: Sequence[Task]) -> Task:
    return max(tasks, key=lambda task: task.plan.memory_bytes)


def _memory_by_rank(shares: list[list[Task]], group_sizes: list[int]) -> Reals:
    """The groups may all be at their largest task at once."""
    groups = zip(shares, group_sizes, strict=True)
    plans = [make_plan(_largest(share).load(), ranks) for share, ranks in groups]
    return np.concatenate([plan.memory_by_rank for plan in plans])


def _share_out(tasks: Sequence[Task], groups: int) -> list[list[Task]]:
    """The longest task first, each to the group that has least so far."""
    shares: list[list[Task]] = [[] for _ in range(groups)]
    loads = [(0.0, group) for group in range(groups)]
    for task in sorted(tasks, key=lambda task: -task.plan.work):
        load, group = heapq.heappop(loads)
        shares[group].append(task)
        heapq.heappush(loads, (load + task.plan.work, group))
    return shares


def _run(task: Task, group: Team, alarm: Alarm) -> float:
    began = time.monotonic()
    case = group.on_each(task.load)
    try:
        run_case(case, group, alarm, Console(group.leads, quiet=True), resume=True)
    except StoppedEarly as stop:
        cause = str(stop).rpartition(";")[0]
        raise StoppedEarly(f"{task.label}: {cause}; continue with the same command") from None
    if group.leads:
        RunFiles(task.result).checkpoint.unlink(missing_ok=True)
    return time.monotonic() - began
