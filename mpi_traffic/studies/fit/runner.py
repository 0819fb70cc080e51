"""A whole fit, from the case to the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi_traffic.analysis.scores import data_lines
from mpi_traffic.loading.load import Source
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation import ranks
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.studies.fit.findings import find
from mpi_traffic.studies.fit.outcome import Fit, run_fitted, with_control
from mpi_traffic.studies.fit.plan import Plan, plan_fit
from mpi_traffic.studies.search.pool import Pool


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
    console.say(
        f"{plan.name}: fitting the {plan.aim}, on {ranks.in_words(team.size)}",
        *data_lines(plan.case),
    )
    pool = Pool(plan.problems, plan.folder, plan.case.checkpoint.wall_time, team, alarm, console)
    return pool.led_by(lambda: _lead(plan, pool))


def _lead(plan: Plan, pool: Pool) -> Fit:
    # Only this rank needs SciPy and Matplotlib.
    from mpi_traffic.studies.fit.report import write_report
    from mpi_traffic.studies.search.reporting import closing_lines
    from mpi_traffic.studies.search.search import Search

    models = [
        run_fitted(problem, find(problem, Search(problem, pool)), whole, plan.case, pool.look)
        for problem, whole in zip(plan.problems, plan.whole, strict=True)
    ]
    models = [with_control(model, models, plan.whole, pool.look) for model in models]
    fit = write_report(plan, models)
    pool.console.say(*closing_lines(fit.values, fit.verdicts, fit.cases, plan.folder))
    return fit
