"""Many runs in one job, side by side on groups of ranks. Finished ones are not run again."""

import heapq
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi_traffic.case.case import Case
from mpi_traffic.case.load import Source, load_case
from mpi_traffic.errors import StoppedEarly
from mpi_traffic.io.files import RunFiles
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.plan import Plan, check_memory
from mpi_traffic.simulation.report import Console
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

    def load(self) -> Case:
        files = {"output.file": self.result, "checkpoint.at_end": False}
        return load_case(self.source, self.settings | files)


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
    largest = heapq.nlargest(groups, left, key=lambda task: task.plan.memory_bytes)
    check_memory(largest[0].load(), sum(task.plan.memory_bytes for task in largest), team)
    mine = team.rank * groups // team.size

    def run_share(group: Team) -> None:
        for task in _share_out(left, groups)[mine]:
            seconds = _run(task, group, alarm)
            console.on(group).say(f"{task.label}: {seconds:.1f} s")

    with team.split(mine) as group:
        team.on_each(lambda: run_share(group))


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
