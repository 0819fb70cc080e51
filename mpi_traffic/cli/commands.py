"""What each command does. Heavy libraries are imported only by the commands that use them."""

import contextlib
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi_traffic.case import document, values
from mpi_traffic.errors import InputError
from mpi_traffic.io import files
from mpi_traffic.parallel import launch
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.console import Console, paragraphs
from mpi_traffic.simulation.stopping import Alarm

if TYPE_CHECKING:
    from mpi_traffic.loading.case import Case

WITHOUT_MPI = f"For more than one rank, {launch.how_to_get_ranks()}."
# The groups of bundled cases, by how their titles begin.
GROUPS = {
    "": "Roads and data",
    "Figure": "The paper's figures",
    "Experiment": "Experiments beyond the paper",
    "For `sweep`": "Convergence",
}


def _settings(options: Namespace) -> dict[str, Any]:
    return dict(map(document.parse_setting, options.set))


def _load(options: Namespace, team: Team) -> "Case":
    from mpi_traffic.loading.load import load_case

    output = {} if options.output is None else {"output.file": options.output}
    return team.from_leader(lambda: load_case(options.case, _settings(options) | output))


def run(options: Namespace, team: Team) -> None:
    with Alarm(team).listening() as alarm:
        case, console = _load(options, team), Console(team.leads, options.quiet)
        from mpi_traffic.loading import days, unused
        from mpi_traffic.simulation.daily import run_days
        from mpi_traffic.simulation.runner import run_case

        console.notify(*unused.notices_of_run(case))
        if days.has_several_days(case):
            run_days(case, team, alarm, console, options.overwrite)
            return
        report = run_case(case, team, alarm, console, options.resume, options.overwrite)
        if report is None:
            return
        paths = files.RunFiles(Path(case.output.file))
        if team.comm is None:
            console.say("", WITHOUT_MPI)
        console.say("", f"result: {paths.result}")
        # Where traffic comes and goes, its last profile tells little.
        kinds = ["profile"] if case.solved_road.keeps_its_mass else ["profile", "spacetime"]
        kinds = ["profile", "measured"] if case.measured else kinds
        kinds = [] if options.no_plot else [*kinds, "classes"]
        team.on_leader(lambda: _leave_extras(paths, report, kinds, console))


def _leave_extras(
    paths: files.RunFiles, report: list[str], kinds: list[str], console: Console
) -> None:
    try:
        with files.writing_to(paths.beside("summary.txt")) as path:
            path.write_text("\n".join(report) + "\n", encoding="utf-8")
        console.say(f"summary: {path}")
        if kinds:
            from mpi_traffic.analysis import plots

            console.say(*(f"plot: {path}" for path in plots.plot_result(paths.result, kinds=kinds)))
    except InputError as error:
        console.notify(f"the result is complete, but {error}")


def check(options: Namespace, team: Team) -> None:
    console = Console(team.leads, quiet=False)
    if not options.case:
        console.say(*_installation(team))
        return
    case = _load(options, team)
    from mpi_traffic.analysis.expectations import cautions
    from mpi_traffic.analysis.stability import stability_lines
    from mpi_traffic.studies.sweep.notices import notices_of_check

    notices = team.from_leader(lambda: list(notices_of_check(case)))
    data, pictures = team.from_leader(lambda: _measurements(case))
    try:
        forecast, plan = _try_out(case, team, console)
    except InputError:  # The data as it was read may show why.
        console.say(*data, *pictures)
        console.notify(*notices)
        raise
    warned = team.from_leader(lambda: [f"caution: {line}" for line in cautions(case)])
    stability = team.from_leader(lambda: stability_lines(case))
    console.say(f"{options.case} is ready to run", *forecast)
    console.say(
        *paragraphs(stability, data, plan, _installation(team), warned), *[""] * bool(notices)
    )
    console.notify(*notices)
    console.say(*paragraphs(pictures))


def _installation(team: Team) -> list[str]:
    from mpi_traffic.compiled import cache
    from mpi_traffic.io.result import versions
    from mpi_traffic.simulation.runner import describe_team

    lines = [describe_team(team), versions(team)]
    with contextlib.suppress(RuntimeError):  # There may be no home directory.
        lines.append(f"compiled code is kept in {cache.directory()}")
    return lines if team.comm is not None else [*lines, WITHOUT_MPI]


def _try_out(case: "Case", team: Team, console: Console) -> tuple[list[str], list[str]]:
    """Collective. The lines on how long the case takes, and those of its plan."""
    from mpi_traffic.io.rehearsal import rehearse
    from mpi_traffic.loading import days
    from mpi_traffic.simulation.forecast import Forecast
    from mpi_traffic.simulation.plan import preflight
    from mpi_traffic.studies.fit.forecast import fit_lines

    first, lines = days.day_case(case, 0), []
    plan = preflight(first, team)
    rehearse(team, Path(case.output.file), plan.result_bytes, console.notify)
    if days.has_several_days(case):
        count = len(days.day_names(case))
        lines.append(f"each of {count:,} days is a run of its own, and this is the first:")
    lines += team.from_leader(lambda: Forecast(first).lines(team.size))
    if "fit" in case.document:
        lines += team.from_leader(lambda: fit_lines(case, team.size))
    return lines, plan.lines


def _measurements(case: "Case") -> tuple[list[str], list[str]]:
    """The lines that show them as they were read, and the one that names their picture."""
    if not case.measurements:
        return [], []
    from mpi_traffic.analysis import drawing, measured_plots, stations

    picture = files.RunFiles(Path(case.output.file)).beside("data.png")
    drawn = drawing.save(measured_plots.as_read(case), picture)
    return stations.check_lines(case), [f"plot: {drawn}"]


def sweep(options: Namespace, team: Team) -> None:
    with Alarm(team).listening() as alarm:
        from mpi_traffic.simulation.batch import run_tasks
        from mpi_traffic.studies.sweep import members, report

        plan = team.from_leader(
            lambda: members.plan_sweep(options.case, _settings(options), options.output)
        )
        console, (part, parts) = Console(team.leads, options.quiet), options.part
        console.notify(*plan.notices.lines)
        run_tasks(plan.tasks[part::parts], team, alarm, console, options.ranks_per_member)
        team.on_leader(lambda: report.report_if_finished(plan, console))


def fit(options: Namespace, team: Team) -> None:
    with Alarm(team).listening() as alarm:
        from mpi_traffic.studies.fit.runner import fit_case

        console = Console(team.leads, options.quiet)
        fit_case(options.case, _settings(options), options.output, team, alarm, console)


def optimise(options: Namespace, team: Team) -> None:
    with Alarm(team).listening() as alarm:
        from mpi_traffic.studies.optimise.runner import optimise_case

        console = Console(team.leads, options.quiet)
        optimise_case(options.case, _settings(options), options.output, team, alarm, console)


def paper(options: Namespace, team: Team) -> None:
    with Alarm(team).listening() as alarm:
        from mpi_traffic.studies.paper.runs import reproduce

        console = Console(team.leads, options.quiet)
        reproduce(options.figure, options.quick, options.output, team, alarm, console)


def cases(options: Namespace) -> None:
    bundled = document.bundled_cases()
    if options.name:
        name = options.name.lower().removesuffix(".toml")
        if name not in bundled:
            raise InputError(f"{name} is not a bundled case; {values.suggestion(name, bundled)}")
        print(bundled[name].read_text(encoding="utf-8"), end="")
        return
    groups = {heading: [heading] for heading in GROUPS.values()}
    for name, path in bundled.items():
        title = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        heading = GROUPS[max(filter(title.startswith, GROUPS), key=len)]
        groups[heading].append(f"  {name:<{max(map(len, bundled))}}  {title}")
    hint = "Give a name to `run` to run that case, or to `cases` to print it for editing."
    print(*paragraphs(*groups.values(), [hint])[1:], sep="\n")


def plot(options: Namespace) -> None:
    from mpi_traffic.analysis.plots import plot_result

    gif_alone = options.output and options.output.suffix.lower() == ".gif"
    if not gif_alone:
        print(*plot_result(options.result, options.output, options.format, options.time), sep="\n")
    if options.animate or gif_alone:
        from mpi_traffic.analysis.animation import animate_result

        print(animate_result(options.result, options.output))


def export(options: Namespace) -> None:
    from mpi_traffic.analysis.export import export_result

    print(*export_result(options.result, options.output), sep="\n")


TOGETHER: dict[str, Callable[[Namespace, Team], None]] = {
    "run": run,
    "check": check,
    "sweep": sweep,
    "fit": fit,
    "optimise": optimise,
    "paper": paper,
}
ALONE: dict[str, Callable[[Namespace], None]] = {"cases": cases, "plot": plot, "export": export}
