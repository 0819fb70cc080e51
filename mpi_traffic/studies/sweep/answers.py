"""What a sweep shows of delay, travel times and queues: a table, its lines, and a picture."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.answers import SHOWN
from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.drawing import plain
from mpi_traffic.simulation.in_words import figure as in_figures
from mpi_traffic.studies.sweep.measure import Answer, Finding
from mpi_traffic.studies.sweep.members import Sweep, describe, is_number, is_plan

MOST_ROWS, MOST_CURVES, MOST_LETTERS = 40, 12, 70
TITLES = {
    "delay": "delay",
    "time_spent": "time spent",
    "travel_time": "longest trip",
    "queue_length": "longest queue",
    "waiting": "most waiting",
    "turned_away": "turned away",
}
KINDS_OF_KEYS = {
    **dict.fromkeys(("model.epsilon", "particles.dt", "macro.relaxation", "time.end"), "time"),
    **dict.fromkeys(("kernel.eta", "particles.dx", "macro.dx", "output.dx"), "length"),
    **dict.fromkeys(("upstream.flow", "downstream.flow"), "flow"),
    **dict.fromkeys(("initial.density", "upstream.density", "downstream.density"), "density"),
    "model.top_speed": "speed",
}
Row = tuple[Finding, Answer]


def rows_of(findings: Sequence[Finding]) -> list[Row]:
    return [(finding, answer) for finding in findings for answer in finding.answers]


def _with_unit(text: str, name: str, rows: Sequence[Row]) -> str:
    units = rows[0][0].units
    return f"{text} ({units[name]})" if units else text


def table(sweep: Sweep, rows: Sequence[Row]) -> tuple[list[str], list[list[Any]]]:
    columns = [_with_unit(name + part, name, rows) for name in SHOWN for part in ("", "_margin")]
    return [*sweep.axes, "source", "seeds", *columns], [
        [
            *sweep.values_at(finding.ensemble.place).values(),
            answer.source,
            answer.seeds,
            *np.column_stack([answer.means, answer.margins]).ravel().tolist(),
        ]
        for finding, answer in rows
    ]


def key_headings(sweep: Sweep) -> list[str]:
    """A parameter has no unit that a case could know of."""
    case = sweep.tasks[0].load()
    units = {key: case.unit(kind).strip() for key, kind in KINDS_OF_KEYS.items()}
    return [
        f"{key} ({units[key]})" if units.get(key) else key.removeprefix("parameters.")
        for key in sweep.axes
    ]


def choices(sweep: Sweep, finding: Finding) -> list[str]:
    return [*map(_short, sweep.names_at(finding.ensemble.place).values())]


def lines(sweep: Sweep, rows: Sequence[Row]) -> list[str]:
    units = rows[0][0].units
    cells = [["", *key_headings(sweep), *(TITLES[name] for name in SHOWN)]]
    if units:
        below = (f"({units[name].replace('*', '·')})" for name in SHOWN)
        cells.append(["", *[""] * len(sweep.axes), *below])
    for finding, answer in rows[:MOST_ROWS]:
        figures = map(_in_words, answer.means, answer.margins)
        cells.append([answer.source, *choices(sweep, finding), *figures])
    said = aligned(cells)
    if len(rows) > MOST_ROWS:
        said.append(f"answers.csv has all {len(rows):,} rows")
    said += [
        f"plan {k + 1} of {key} is {_short(value)}"
        for key, given in sweep.axes.items()
        for k, value in enumerate(given[:MOST_ROWS])
        if is_plan(key, value)
    ]
    return said


def cautions(sweep: Sweep, rows: Sequence[Row]) -> list[str]:
    said = []
    means = dict(zip(SHOWN, np.array([answer.means for _, answer in rows]).T, strict=True))
    if (means["turned_away"] > 0).any():
        said.append(
            "caution: vehicles that are turned away count as no delay, which flatters those rows; "
            "with queue = true they would wait"
        )
    if any(finding.lacks_answers for finding, _ in rows):
        said.append(
            "caution: members that an earlier version began lack some answers; "
            f"delete {sweep.folder / 'members'} to run them again"
        )
    return said


def _short(value: Any) -> str:
    text = f"{value:g}" if is_number(value) else str(value)
    return text if len(text) <= MOST_LETTERS else f"{text[:MOST_LETTERS]}…"


def _in_words(mean: float, margin: float) -> str:
    if math.isnan(mean):
        return "unknown"
    return in_figures(mean) + (f" ± {in_figures(float(f'{margin:.2g}'))}" if margin > 0 else "")


def picture(sweep: Sweep, rows: Sequence[Row]) -> Figure:
    """Along the key with the most values, with a curve for each solver and all the other keys."""
    key = max(sweep.axes, key=lambda key: len(sweep.axes[key]), default="")
    curves = defaultdict(list)
    for finding, answer in rows:
        chosen = sweep.names_at(finding.ensemble.place)
        x = chosen.pop(key, "")
        curves[describe(chosen), answer.source].append((x, answer))
    is_scale = bool(key) and all(map(is_number, sweep.axes[key]))
    helds, sources = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
    figure, axes = drawing.panel_list(len(SHOWN))
    for (held, source), points in list(curves.items())[:MOST_CURVES]:
        points = sorted(points, key=lambda point: point[0]) if is_scale else points
        along = [x if is_scale else plain(_short(x)) for x, _ in points]
        k = sources.index(source)
        style: dict[str, Any] = {
            "color": drawing.colour(helds.index(held) if len(helds) > 1 else k),
            "linestyle": drawing.DASHES[k % len(drawing.DASHES)] if is_scale else "none",
            "marker": "osd^v"[k % 5],
            "markerfacecolor": "none" if k else None,
            "capsize": 3,
            "label": plain(", ".join(filter(None, [source, held]))),
        }
        means = np.array([answer.means for _, answer in points])
        margins = np.array([answer.margins for _, answer in points])
        for column, panel in enumerate(axes):
            panel.errorbar(along, means[:, column], margins[:, column], **style)
    highest = np.array([answer.means + np.nan_to_num(answer.margins) for _, answer in rows])
    for panel, name, column in zip(axes, SHOWN, highest.T, strict=True):
        panel.set(xlabel=plain(key), ylabel=plain(_with_unit(TITLES[name], name, rows)))
        panel.margins(x=0.05 if is_scale else 0.2)
        panel.grid(alpha=0.25)
        drawing.scale_from_zero(panel, column)
    notes = [f"the first {MOST_CURVES} of {len(curves)} curves"] * (len(curves) > MOST_CURVES)
    if (seeds := max(answer.seeds for _, answer in rows)) > 1:
        notes.append(f"particles: means of {seeds} seeds, with 95% margins")
    figure.suptitle("; ".join(notes))
    drawing.add_legend(figure)
    return figure
