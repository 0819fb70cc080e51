"""The files of a fit: each fitted case, the scores, the report and its pictures."""

import math
import re
import urllib.parse
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import tomli_w
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.export import write_csv
from mpi_traffic.analysis.scores import INTERPOLATION, Scorer, data_lines, interpolated, with_unit
from mpi_traffic.io import files
from mpi_traffic.studies.fit import pictures
from mpi_traffic.studies.fit.outcome import Fit, Fitted
from mpi_traffic.studies.fit.plan import Plan, stem_of
from mpi_traffic.studies.fit.verdicts import as_good, tolerance, verdicts

# What Markdown would take for markup, or turn into a link.
MARKUP = re.compile(r"[\\`*_\[\]<>|#&~$@]|:(?=//)|(?<=www)\.|^[-+]|(?<=^\d)[.)]", re.IGNORECASE)


def write_report(plan: Plan, models: Sequence[Fitted]) -> Fit:
    scored, folder, target = plan.case, plan.folder, plan.options.target
    cases = {model.name: folder / f"{stem_of(model.name)}.toml" for model in models}
    for model in models:
        heading = f"# Fitted to the {target} before t = {plan.until:.12g}\n\n"
        _write(cases[model.name], heading + tomli_w.dumps(model.document))
    scorer, line = Scorer(scored), interpolated(scored)
    scores = {model.name: scorer.mean_errors(model.readings) for model in models}
    scores[INTERPOLATION] = scorer.mean_errors(line)
    before = Scorer(scored, 0.0, plan.until)
    seen = {model.name: before.mean_error(model.readings, target) for model in models}
    seen[INTERPOLATION] = before.mean_error(line, target)
    order = [target, *(quantity for quantity in scores[INTERPOLATION] if quantity != target)]
    header = ["model", *(with_unit(scored, f"held-out {q} error", q) for q in order)]
    header.append(with_unit(scored, f"{target} error on the fitted times", target))
    rows = [[name, *(errors[q] for q in order), seen[name]] for name, errors in scores.items()]
    values = {model.name: model.values for model in models}
    keys = list(dict.fromkeys(key for model in models for key in model.values))
    fitted = [[values.get(name, {}).get(key, math.nan) for key in keys] for name in scores]
    write_csv(folder / "scores.csv", header + keys, map(list.__add__, rows, fitted))
    said = {model.name: verdicts(model, models, scored) for model in models}
    blocks = [*_opening(plan), _table(header, rows), *_overview(plan, models)]
    for model in models:
        blocks += _section(model, said[model.name], cases[model.name])
    text = "\n\n".join(blocks) + "\n"
    _write(folder / "report.md", text)
    return Fit(values, cases, scores, said, text, folder)


def _write(path: Path, text: str) -> None:
    with files.writing_to(path):
        path.write_text(text, encoding="utf-8", errors="backslashreplace")


def _text(words: object) -> str:
    return MARKUP.sub(r"\\\g<0>", " ".join(str(words).split()))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Iterable[object]) -> str:
        return (
            "| "
            + " | ".join(f"{c:.4g}" if isinstance(c, float) else _text(c) for c in cells)
            + " |"
        )

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {_text(line)}" for line in lines)


def _picture(figure: Figure, path: Path, caption: str) -> str:
    return f"![{caption}]({urllib.parse.quote(drawing.save(figure, path).name)})\n\n*{caption}.*"


def _opening(plan: Plan) -> Iterator[str]:
    scored, target = plan.case, plan.options.target
    assert scored.measured
    yield f"# Fit of {_text(plan.name)}"
    yield _bullets([f"file: {scored.measured.file}", *data_lines(scored), *plan.notices])
    yield "## Scores"
    yield (
        f"Each model was fitted to the {target} before t = {plan.until:g} by its "
        f"{plan.problems[0].loss.name}, then run over the whole span from the first row and the "
        "two ends alone. These are mean absolute errors at the inner stations; the held-out ones "
        f"are over the {Scorer(scored).rows.sum():,} later times, which the fit never saw."
    )


def _overview(plan: Plan, models: Sequence[Fitted]) -> Iterator[str]:
    scored, folder = plan.case, plan.folder
    if not any(model.is_local_baseline for model in models):
        yield "The case has no `lwr`, so this says nothing of whether a local model does as well."
    yield _picture(pictures.fields(models, scored), folder / "fields.png", "Measured and simulated")
    figure = pictures.stations(models, scored, plan.options.target)
    yield _picture(figure, folder / "stations.png", "The held-out error at each station")
    figure = pictures.fundamental(models, scored)
    yield _picture(figure, folder / "fundamental.png", "The fundamental diagram over the data")


def _section(model: Fitted, said: Sequence[str], case: Path) -> Iterator[str]:
    macro = model.case.macro[0]
    yield f"## Model {_text(model.name)}"
    yield _bullets(said)
    yield (
        f"Solved by {macro.scheme} on {model.case.grid(macro.dx).cells:,} cells, with the best of "
        f"{len(model.findings.seen):,} candidates. The fitted case is {_text(case.name)}."
    )
    if model.values:
        spans, bounds = as_good(model), model.problem.bounds
        header = ["key", "fitted", "as good from", "to", "lower bound", "upper bound"]
        yield _table(header, ([k, v, *spans[k], *bounds[k]] for k, v in model.values.items()))
        yield (
            f'"As good" is the range in which the search found scores within {tolerance(model):.0%}'
            " of the best. It is no confidence interval, and a longer search may widen it."
        )
        path = case.with_name(f"{case.stem}.values.png")
        yield _picture(pictures.profiles(model), path, "The score against each fitted value")
