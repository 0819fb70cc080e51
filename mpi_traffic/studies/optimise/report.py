"""The files of `optimise`: each case with its plan, the report and its pictures."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomli_w
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.scores import with_unit
from mpi_traffic.case import document
from mpi_traffic.studies.optimise.candidates import SLACK, Run, vehicle_hours
from mpi_traffic.studies.optimise.outcome import ALIKE, Found, Optimum
from mpi_traffic.studies.optimise.plan import Plan
from mpi_traffic.studies.search import reporting
from mpi_traffic.studies.search.cases import plain, stem_of
from mpi_traffic.studies.search.reporting import bullets, picture, table, text, write
from mpi_traffic.studies.search.unknowns import some_of

TOTALS = ("delay", "time_spent")
WORST = ("travel_time", "queue_length")


def write_report(plan: Plan, found: Sequence[Found]) -> Optimum:
    models = {each.problem.name: each for each in found}
    cases = {name: plan.folder / f"{stem_of(name)}.toml" for name in models}
    said = {name: list(_verdicts(model)) for name, model in models.items()}
    blocks = [f"# The best plan for {text(plan.name)}", bullets(plan.notices)]
    for name, model in models.items():
        given = plain(document.changed(model.problem.written.document, model.values))
        heading = f"# With the values that give the least {model.problem.options.objective}\n\n"
        write(cases[name], heading + tomli_w.dumps(given))
        blocks += [f"## Model {text(name)}", bullets(said[name]), *_section(model, cases[name])]
    report = "\n\n".join(filter(None, blocks)) + "\n"
    write(plan.folder / "report.md", report)
    values = {name: model.values for name, model in models.items()}
    before = {name: _figures(model.problem.before) for name, model in models.items()}
    after = {name: _figures(model.after) for name, model in models.items()}
    return Optimum(values, cases, before, after, said, report, plan.folder)


def _figures(run: Run) -> dict[str, float]:
    worst = {name: float(run[f"worst_{name}"][-1]) for name in WORST}
    return {name: float(run[name][-1]) for name in (*TOTALS, "most_waiting")} | worst


def _verdicts(model: Found) -> Iterator[str]:
    problem, after = model.problem, model.after
    objective, (hours, unit) = problem.options.objective, vehicle_hours(problem.case)
    old, new = (run[objective][-1] * hours for run in (problem.before, after))
    name, amount = objective.replace("_", " "), f"{new:,.5g} {unit}".rstrip()
    if not (has_moved := model.values != model.first):
        yield f"gains nothing: no plan was found with less {name} than {amount}, so the values stay"
    else:
        change = f", by {abs(new / old - 1):.1%}" if old > 0 else ""
        yield f"the {name} {'falls' if new < old else 'RISES'} from {old:,.5g} to {amount}{change}"
    if most := problem.options.most_waiting:
        yield f"at most {after['most_waiting'][-1]:.4g} wait at one ramp, where {most:g} may"
    if after["waiting"][-1] > SLACK * after["demanded"][-1] or after["queue_length"][-1]:
        yield "a queue is left at the end, and its later delay is not counted: raise time.end"
    for unknown in problem.unknowns.keys:
        if any(model.idle[k] for k in unknown.indices):
            where = f" at {some_of(unknown, model.idle)}" if unknown.varying else ""
            yield f"{unknown.key} has no effect{where}: any value within the bounds does as well"
        elif has_moved and not unknown.varying and model.values[unknown.key] in unknown.bounds:
            yield f"{unknown.key} sits on a bound: a better value may lie beyond"
    if not model.settled:
        yield "the search had not settled, so a better plan may exist: raise optimise.generations"
    if model.failures:
        yield f"{len(model.failures)} candidates failed. The first: {model.failures[0]}"


def _section(model: Found, path: Path) -> Iterator[str]:
    problem, case = model.problem, model.problem.case
    hours, unit = vehicle_hours(case)
    labels = {name: name.replace("_", " ") + (unit and f" ({unit})") for name in TOTALS} | {
        "travel_time": with_unit(case, "longest travel time", "time"),
        "queue_length": with_unit(case, "longest queue", "length"),
        "most_waiting": "most waiting at one ramp" + (unit and " (veh)"),
    }
    sides = _figures(problem.before), _figures(model.after)
    rows = [
        [label, *(side[name] * (hours if name in TOTALS else 1) for side in sides)]
        for name, label in labels.items()
        if not math.isnan(sides[0][name])
    ]
    numbers = [unknown.key for unknown in problem.unknowns.keys if not unknown.varying]
    rows += [[key, float(model.first[key]), float(model.values[key])] for key in numbers]
    yield table(["", "before", "after"], rows)
    yield (
        f"The best of {model.candidates:,} candidates is in {text(path.name)}. It serves all the "
        "demand, and leaves no more vehicles waiting or on the road at the end than before."
    )
    caption = f"Before and after. Alone, a value can move within its band for {ALIKE:.0%} more"
    yield picture(
        _picture(model, labels["delay"]), path.with_name(f"{path.stem}.plan.png"), caption
    )


def _picture(model: Found, delay_label: str) -> Figure:
    problem, case = model.problem, model.problem.case
    varying = [unknown for unknown in problem.unknowns.keys if unknown.varying]
    curves = {
        "delay": f"{delay_label}, so far",
        "queue_length": with_unit(case, "queue on the road", "length"),
        "waiting": "waiting to enter" + " (veh)" * bool(case.units),
    }
    figure, axes = drawing.panel_list(len(varying) + len(curves))
    for panel, unknown in zip(axes, varying, strict=False):
        lines = {"before": model.first[unknown.key], "after": model.values[unknown.key]}
        reporting.draw_along(panel, unknown, case, lines, model.spans)
    for panel, (name, label) in zip(axes[len(varying) :], curves.items(), strict=True):
        scale = case.hours if name == "delay" else 1.0
        panel.plot(
            problem.before["time"], problem.before[name] * scale, "--", color="0.35", label="before"
        )
        panel.plot(
            model.after["time"], model.after[name] * scale, color=drawing.colour(0), label="after"
        )
        panel.set(xlabel=drawing.plain(with_unit(case, "t", "time")), ylabel=drawing.plain(label))
        panel.set_xlim(0, case.time.end)
        panel.grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure
