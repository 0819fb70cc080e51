"""A case with several days: a run and a result for each, and one table of their scores."""

import math
from pathlib import Path

from mpi_traffic.analysis import scores
from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.journeys import journey_lines
from mpi_traffic.analysis.scores import Fields, Scorer
from mpi_traffic.io import files, measured
from mpi_traffic.io.files import RunFiles
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import day_cases, day_names
from mpi_traffic.loading.load import read_source
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.batch import Task, run_tasks
from mpi_traffic.simulation.console import Console, paragraphs
from mpi_traffic.simulation.plan import make_plan
from mpi_traffic.simulation.stopping import Alarm


def folder_of(case: Case) -> Path:
    paths = RunFiles(Path(case.output.file))
    return paths.result.with_name(f"{paths.stem}-days")


def results_of(case: Case) -> dict[str, Path]:
    return {name: folder_of(case) / f"{name}.h5" for name in day_names(case)}


def run_days(case: Case, team: Team, alarm: Alarm, console: Console, overwrite: bool) -> None:
    """Collective. Days that are finished are not run again, unless they are to be overwritten."""
    tasks = team.from_leader(lambda: _tasks(case))
    if overwrite:
        team.on_leader(lambda: _remove_results(case, console))
    run_tasks(tasks, team, alarm, console)
    team.on_leader(lambda: _report(case, console))


def _tasks(case: Case) -> list[Task]:
    tasks = []
    for (name, result), day in zip(results_of(case).items(), day_cases(case), strict=True):
        written = read_source(day)._replace(measurements=day.measurements)
        tasks.append(Task(name, written, {}, result, make_plan(day, 1), rule=case.user_rule))
    return tasks


def _remove_results(case: Case, console: Console) -> None:
    for result in results_of(case).values():
        with files.claim(result, console.notify), files.writing_to(result, "output.file"):
            for path in RunFiles(result).all:
                path.unlink(missing_ok=True)


def _report(case: Case, console: Console) -> None:
    predictions, delays = [], []
    for model in case.models:
        days = [measured.read(result, model.group) for result in results_of(case).values()]
        predictions.append((model.name, scores.of_all_days(case, [fields for fields, _ in days])))
        delays.append([delay for _, delay in days])
    lines = _by_day(case, predictions, delays)
    lines += paragraphs(scores.summary_lines(case, predictions), journey_lines(case, predictions))
    console.say("", *lines, "", f"results: {folder_of(case)}")
    with files.writing_to(folder_of(case) / "summary.txt") as path:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _by_day(
    case: Case, predictions: list[tuple[str, Fields]], delays: list[list[float]]
) -> list[str]:
    found = case.measurements
    assert found
    compared = [*predictions, *scores.baselines(case)]
    hours, unit = case.hours, " (veh·h)" if case.units else ""
    table = [["day", *(n for n, _ in compared), *(f"delay of {n}{unit}" for n, _ in predictions)]]
    for k, (name, (_, rows)) in enumerate(zip(day_names(case), found.runs, strict=True)):
        first, last = found.t[rows][[0, -1]]
        scorer = Scorer(case, first, math.nextafter(last, math.inf))
        errors = [f"{scorer.mean_error(fields, 'speed'):.4g}" for _, fields in compared]
        label = f"  {name}" + " (fitted)" * bool(first < case.score_from)
        table.append([label, *errors, *(f"{hours * delay[k]:.5g}" for delay in delays)])
    return [f"mean absolute error in {scores.with_unit(case, 'speed', 'speed')}", *aligned(table)]
