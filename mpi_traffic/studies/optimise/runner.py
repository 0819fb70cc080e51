"""A whole search for the best plan, from the case to the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi_traffic.loading.load import Source
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation import ranks
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.studies.optimise.outcome import Optimum, find
from mpi_traffic.studies.optimise.plan import Plan, plan_optimise
from mpi_traffic.studies.search.pool import Pool


def optimise_case(
    source: Source,
    settings: Mapping[str, Any],
    folder: Path | None,
    team: Team,
    alarm: Alarm,
    console: Console,
) -> Optimum:
    """Collective. Candidates that an earlier call has finished are not run again."""
    plan = team.from_leader(lambda: plan_optimise(source, settings, folder))
    first = plan.problems[0]
    console.notify(*plan.notices)
    console.say(
        f"{plan.name}: searching for the least {first.options.objective}, "
        f"on {ranks.in_words(team.size)}"
    )
    pool = Pool(plan.problems, plan.folder, first.case.checkpoint.wall_time, team, alarm, console)
    return pool.led_by(lambda: _lead(plan, pool))


def _lead(plan: Plan, pool: Pool) -> Optimum:
    # Only this rank needs SciPy and Matplotlib.
    from mpi_traffic.studies.optimise.report import write_report
    from mpi_traffic.studies.search.reporting import closing_lines
    from mpi_traffic.studies.search.search import Search

    found = [find(problem, Search(problem, pool), pool.look) for problem in plan.problems]
    best = write_report(plan, found)
    pool.console.say(*closing_lines(best.values, best.verdicts, best.cases, plan.folder))
    return best
