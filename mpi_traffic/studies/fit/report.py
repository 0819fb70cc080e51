"""The files of a fit: each fitted case, the scores, the report and its pictures."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomli_w

from mpi_traffic.analysis.export import write_csv
from mpi_traffic.analysis.journeys import journey_table
from mpi_traffic.analysis.scores import (
    INTERPOLATION,
    Fields,
    Scorer,
    baselines,
    data_lines,
    with_unit,
)
from mpi_traffic.case.values import as_list
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.fit import pictures
from mpi_traffic.studies.fit.outcome import Fit, Fitted
from mpi_traffic.studies.fit.plan import Plan
from mpi_traffic.studies.fit.verdicts import verdicts
from mpi_traffic.studies.search.cases import stem_of
from mpi_traffic.studies.search.reporting import bullets, picture, table, text, write


def write_report(plan: Plan, models: Sequence[Fitted]) -> Fit:
    scored, folder, target = plan.case, plan.folder, plan.options.target
    cases = {model.name: folder / f"{stem_of(model.name)}.toml" for model in models}
    for model in models:
        heading = f"# Fitted to the {plan.aim}\n\n"
        write(cases[model.name], heading + tomli_w.dumps(model.document))
    predictions = {model.name: model.readings for model in models} | dict(baselines(scored))
    scorer, before = Scorer(scored), Scorer(scored, 0.0, plan.until)
    scores = {name: scorer.mean_errors(fields) for name, fields in predictions.items()}
    seen = {name: before.mean_error(fields, target) for name, fields in predictions.items()}
    order = [target, *(quantity for quantity in scores[INTERPOLATION] if quantity != target)]
    header = ["model", *(with_unit(scored, f"held-out {q} error", q) for q in order)]
    header.append(with_unit(scored, f"{target} error on the fitted times", target))
    rows = [[name, *(errors[q] for q in order), seen[name]] for name, errors in scores.items()]
    values = {model.name: model.values for model in models}
    labelled = {model.name: model.problem.unknowns.by_label(model.values) for model in models}
    keys = list(dict.fromkeys(key for each in labelled.values() for key in each))
    fitted = [[labelled.get(name, {}).get(key, math.nan) for key in keys] for name in scores]
    write_csv(folder / "scores.csv", header + keys, map(list.__add__, rows, fitted))
    said = {model.name: verdicts(model, models, scored) for model in models}
    blocks = [*_opening(plan), table(header, rows), *_journeys(scored, predictions)]
    blocks += _overview(plan, models)
    for model in models:
        blocks += _section(model, said[model.name], cases[model.name])
    report = "\n\n".join(blocks) + "\n"
    write(folder / "report.md", report)
    return Fit(values, cases, scores, said, report, folder)


def _opening(plan: Plan) -> Iterator[str]:
    scored = plan.case
    assert scored.measured
    yield f"# Fit of {text(plan.name)}"
    yield bullets(
        [f"file: {', '.join(as_list(scored.measured.file))}", *data_lines(scored), *plan.notices]
    )
    yield "## Scores"
    yield (
        f"Each model was fitted to the {plan.aim}, then run from the first row and the "
        "two ends alone. These are mean absolute errors at the inner stations; the held-out ones "
        f"are over the {Scorer(scored).rows.sum():,} later times, which the fit never saw."
    )


def _journeys(scored: Case, predictions: dict[str, Fields]) -> Iterator[str]:
    if rows := journey_table(scored, list(predictions.items())):
        yield "Travel time and delay on the held-out times, worked out alike for each row:"
        yield table(rows[0], rows[1:])


def _overview(plan: Plan, models: Sequence[Fitted]) -> Iterator[str]:
    scored, folder = plan.case, plan.folder
    if not any(model.is_local_baseline for model in models):
        yield "The case has no `lwr`, so this says nothing of whether a local model does as well."
    yield picture(pictures.fields(models, scored), folder / "fields.png", "Measured and simulated")
    figure = pictures.stations(models, scored, plan.options.target)
    yield picture(figure, folder / "stations.png", "The held-out error at each station")
    figure = pictures.fundamental(models, scored)
    yield picture(figure, folder / "fundamental.png", "The fundamental diagram over the data")


def _section(model: Fitted, said: Sequence[str], case: Path) -> Iterator[str]:
    macro = model.case.macro[0]
    yield f"## Model {text(model.name)}"
    yield bullets(said)
    yield (
        f"Solved by {macro.scheme} on {model.case.grid(macro.dx).cells:,} cells, with the best of "
        f"{model.findings.candidates:,} candidates. The fitted case is {text(case.name)}."
    )
    if not model.values:
        return
    findings = model.findings
    rows = [
        [key, model.values[key], *map(bounds.value, findings.spans[indices[0]]), *bounds]
        for key, bounds, varying, indices in model.problem.unknowns.keys
        if not varying
    ]
    if rows:
        yield table(["key", "fitted", "as good from", "to", "lower bound", "upper bound"], rows)
    how = "the search found" if findings.scans else "the slopes of the errors suggest"
    yield (
        f'"As good" is the range in which {how} scores within {findings.tolerance:.0%} of the '
        "best. It is no confidence interval, and a longer search may widen it."
    )
    if figure := pictures.values(model):
        path = case.with_name(f"{case.stem}.values.png")
        yield picture(figure, path, "The fitted values, and those that are as good")
