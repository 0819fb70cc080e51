"""The `paper` command: run what is missing, then report."""

from collections.abc import Sequence
from pathlib import Path

from mpi_traffic.case.document import bundled_cases
from mpi_traffic.errors import refusal
from mpi_traffic.io import files, reader
from mpi_traffic.loading.load import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.batch import Task, run_tasks, unfinished
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.plan import make_plan
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.studies.paper.exhibits import EXHIBITS
from mpi_traffic.studies.paper.finished import Run, Variant
from mpi_traffic.studies.paper.report import picture_path, write_report

QUICK_VEHICLES = 100_000


def reproduce(
    figures: Sequence[str] | None,
    quick: bool,
    folder: Path | None,
    team: Team,
    alarm: Alarm,
    console: Console,
) -> None:
    """Collective."""
    place = folder or Path("results", "paper-quick" if quick else "paper")
    chosen = _chosen(figures)
    tasks = team.from_leader(lambda: _plan(chosen, quick, place))
    once_each = {task.label: task for key in chosen for task in tasks[key]}
    run_tasks(list(once_each.values()), team, alarm, console)

    def report() -> None:
        runs = {
            key: EXHIBITS[key].paired([Run(t.load(), reader.open_result(t.result)) for t in listed])
            for key, listed in tasks.items()
            if key in chosen or not unfinished(listed)
        }
        console.say(*write_report(place, runs, chosen, quick))

    team.on_leader(report)


def _chosen(figures: Sequence[str] | None) -> list[str]:
    wanted = [part.strip().upper() for given in figures or EXHIBITS for part in given.split(",")]
    for key in wanted:
        if key not in EXHIBITS:
            raise refusal("--figure", key, f"is not known; use one of {', '.join(EXHIBITS)}")
    return [key for key in EXHIBITS if key in wanted]


def _plan(chosen: list[str], quick: bool, folder: Path) -> dict[str, list[Task]]:
    """Of the chosen exhibits, and of those that an earlier report showed."""
    files.check_writable(folder / "runs" / "run.h5", "--output")
    keys = [key for key in EXHIBITS if key in chosen or picture_path(folder, key).exists()]
    return {key: [_task(run, quick, folder) for run in EXHIBITS[key].all_runs] for key in keys}


def _task(variant: Variant, quick: bool, folder: Path) -> Task:
    source = bundled_cases()[variant.case]  # By path: a user's file of the same name must not win.
    name, settings = variant.name, dict(variant.settings)
    case = load_case(source, settings)
    if quick and case.particles:
        settings["particles.count"] = min(case.particles.count, QUICK_VEHICLES)
    result = folder / "runs" / f"{name}{'-quick' if quick else ''}.h5"
    return Task(name, source, settings, result, make_plan(load_case(source, settings), ranks=1))
