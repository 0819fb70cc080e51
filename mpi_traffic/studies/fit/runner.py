"""A whole fit, from the case to the report."""

import contextlib
import functools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from mpi_traffic.analysis.scores import data_lines, unit_of
from mpi_traffic.errors import refusal
from mpi_traffic.io import files
from mpi_traffic.loading.load import Source
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.ranks import in_words
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.studies.fit.outcome import Fit, Fitted, run_fitted, with_control
from mpi_traffic.studies.fit.plan import Plan, Problem, plan_fit
from mpi_traffic.studies.fit.pool import Journal, Pool


def fit_case(
    source: Source,
    settings: Mapping[str, Any],
    folder: Path | None,
    team: Team,
    alarm: Alarm,
    console: Console,
) -> Fit:
    """Collective. Candidates that an earlier call has finished are not run again."""
    plan = team.from_leader(lambda: plan_fit(source, settings, folder))
    console.notify(*plan.notices)
    pool = Pool(plan, team, alarm)

    def lead() -> Fit:
        with pool.leading(), contextlib.ExitStack() as held:
            try:
                held.enter_context(files.claim(plan.folder / "fit", console.notify))
            except files.InUse:
                complaint = "is in use by a fit that is still going; wait for it, or choose another"
                raise refusal("--output", str(plan.folder), complaint) from None
            return _lead(plan, pool, team, alarm, console)

    found = team.on_each(lead if team.leads else pool.serve)
    return team.from_leader(lambda: cast(Fit, found))


def _lead(plan: Plan, pool: Pool, team: Team, alarm: Alarm, console: Console) -> Fit:
    # Only this rank needs SciPy and Matplotlib.
    from mpi_traffic.studies.fit.report import write_report
    from mpi_traffic.studies.fit.search import Search

    target = plan.options.target
    unit = f" {unit_of(plan.case, target)}".rstrip()

    def progress(problem: Problem, stage: str, search: Search) -> None:
        console.say(
            f"{problem.name}: {stage}, {len(search.seen)} candidates, "
            f"{time.monotonic() - alarm.started:.0f} s; best {search.seen[search.best].score:.4g}"
            f"{unit}{_in_words(problem.values(search.best), ' at ')}"
        )

    console.say(
        f"{plan.name}: fitting the {target} before t = {plan.until:g} by its "
        f"{plan.problems[0].loss.name}, on {in_words(team.size)}",
        *data_lines(plan.case),
    )
    models: list[Fitted] = []
    for problem, whole in zip(plan.problems, plan.whole, strict=True):
        journal = Journal(plan.folder, problem)
        if journal.attempts:
            console.say(
                f"{problem.name}: resuming with {len(journal.attempts)} finished candidates"
            )
        findings = Search(problem, pool, journal, functools.partial(progress, problem)).run(
            plan.options
        )
        models.append(run_fitted(problem, findings, whole, plan.case, pool.look))
    models = [with_control(model, models, plan.whole, pool.look) for model in models]
    fit = write_report(plan, models)
    for name, said in fit.verdicts.items():
        console.say(name + _in_words(fit.values[name], ": "), *(f"  {line}" for line in said))
    console.say(
        *(f"case: {path}" for path in fit.cases.values()), f"report: {plan.folder / 'report.md'}"
    )
    return fit


def _in_words(values: Mapping[str, float], before: str) -> str:
    pairs = [f"{key.removeprefix('parameters.')} = {value:.4g}" for key, value in values.items()]
    return before + ", ".join(pairs) if pairs else ""
