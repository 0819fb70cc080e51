"""The pictures of a fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.drawing import plain
from mpi_traffic.analysis.measured_plots import side_by_side
from mpi_traffic.analysis.scores import (
    Fields,
    Scorer,
    baselines,
    measured_fields,
    unit_of,
    with_unit,
)
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.fit.outcome import Fitted
from mpi_traffic.studies.search.reporting import draw_along
from mpi_traffic.studies.search.unknowns import Unknown

MOST_POINTS = 20_000
# A profile is drawn up to this many times the best score.
HIGHEST_SHOWN = 2


def _label(case: Case, text: str, quantity: str) -> str:
    return plain(with_unit(case, text, quantity))


def fields(models: Sequence[Fitted], scored: Case) -> Figure:
    """Of several days, the first that is held out."""
    found, split = scored.measurements, Scorer(scored).start
    assert found
    date, rows = found.runs[0]
    if found.has_several_days:
        date, rows = next(day for day in found.runs if found.t[day.rows.start] >= split)
    t = found.t[rows] - found.t[rows.start]

    def dataset(given: Fields) -> xr.Dataset:
        def units(quantity: str) -> dict[str, str]:
            return {"units": unit_of(scored, quantity)} if scored.units else {}

        axes = {
            "moment": ("moment", t, units("time")),
            "station": ("station", found.x, units("length")),
        }
        return xr.Dataset({n: ([*axes], f[rows], units(n)) for n, f in given.items()}, axes)

    shown = [("measured", measured_fields(scored)), *((m.name, m.readings) for m in models)]
    panels = [(name, dataset(given)) for name, given in (*shown, *baselines(scored))]
    if not found.has_several_days:
        return side_by_side(panels, split)
    figure = side_by_side(panels)
    figure.suptitle(f"The first day that is held out{date and ', '}{date}")
    return figure


def fundamental(models: Sequence[Fitted], scored: Case) -> Figure:
    """A first-order model is its curve. Any other has none, and shows its readings."""
    figure, axes = drawing.panels(1, 2)
    data = measured_fields(scored)
    top = drawing.ceiling([data["density"]])
    thinned = slice(None, None, math.ceil(data["density"].size / MOST_POINTS))
    faint = min(1.0, max(0.15, 1500 / data["density"].size))
    dots: dict[str, Any] = {"markersize": 2.5, "markeredgewidth": 0, "rasterized": True}
    for panel, quantity in zip(axes[0], ("flow", "speed"), strict=True):
        points = [data[name].ravel()[thinned] for name in ("density", quantity)]
        panel.plot(*points, "o", color="0.35", alpha=faint, **dots)
        panel.plot([], [], ".", color="0.35", label="measured, at all times")
        for k, model in enumerate(models):
            style: dict[str, Any] = {"color": drawing.colour(k), "label": plain(model.name)}
            if curve := _uniform_traffic(model.case, top):
                dashes = drawing.DASHES[k % len(drawing.DASHES)]
                panel.plot(curve["density"], curve[quantity], dashes, zorder=3, **style)
            else:
                points = [model.readings[name].ravel()[thinned] for name in ("density", quantity)]
                panel.plot(*points, "o", alpha=faint, color=style["color"], **dots)
                panel.plot([], [], ".", **style)
        panel.set(xlim=(0, top), xlabel=_label(scored, drawing.LABELS["density"], "density"))
        panel.set(ylim=(0, None), ylabel=_label(scored, drawing.LABELS[quantity], quantity))
        panel.grid(alpha=0.25)
    if any(model.case.speed_formula.uses("x", "t") for model in models):
        figure.suptitle("V is that of the middle of the road at t = 0")
    drawing.add_legend(figure)
    return figure


def _uniform_traffic(case: Case, top: float) -> Fields:
    scales, rho = case.scales, np.linspace(0, top, 501)[1:] / case.scales.density
    flow = case.macro_models[0].uniform_flow(rho, 0.5 * (case.road.start + case.road.end))
    if flow is None:
        return {}
    return {
        "density": rho * scales.density,
        "flow": flow * scales.flow,
        "speed": flow / rho * scales.speed,
    }


def stations(models: Sequence[Fitted], scored: Case, target: str) -> Figure:
    assert scored.measurements
    figure, axes = drawing.panels(1, 1)
    figure.set_figwidth(7)
    panel, x, scorer = axes[0, 0], scored.measurements.x[1:-1], Scorer(scored)
    for k, model in enumerate(models):
        errors = scorer.by_station(model.readings, target)
        panel.plot(x, errors, ".-", color=drawing.colour(k), label=plain(model.name))
    for (name, given), style in zip(baselines(scored), (".--", ".:"), strict=False):
        panel.plot(x, scorer.by_station(given, target), style, color="0.35", label=name)
    panel.set(xlabel=_label(scored, "x", "length"), ylim=(0, None))
    panel.set_ylabel(_label(scored, f"held-out error in {target}", target))
    panel.grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure


def values(model: Fitted) -> Figure | None:
    """Each parameter that varies along its places, and the score against each scanned number."""
    problem, findings = model.problem, model.findings
    shown = [unknown for unknown in problem.unknowns.keys if unknown.varying or findings.scans]
    if not shown:
        return None
    figure, axes = drawing.panel_list(len(shown))
    first = problem.unknowns.values(problem.start)
    for panel, unknown in zip(axes, shown, strict=True):
        if unknown.varying:
            lines = {"first values": first[unknown.key], "fitted": model.values[unknown.key]}
            draw_along(panel, unknown, model.case, lines, findings.spans)
        else:
            _draw_profile(panel, model, unknown)
    figure.suptitle(f"{plain(model.name)} on the fitted times")
    drawing.add_legend(figure)
    return figure


def _draw_profile(panel: Axes, model: Fitted, unknown: Unknown) -> None:
    key, bounds, _, (k,) = unknown
    problem, scores, tolerance = model.problem, model.findings.scores, model.findings.tolerance
    for points, style, colour, label in (
        (list(scores), ".", "0.6", "all candidates"),
        (model.findings.scans[k], ".-", drawing.colour(1), "others adjusted"),
    ):
        along = [bounds.value(point[k]) for point in points]
        panel.plot(along, [scores[point] for point in points], style, color=colour, label=label)
    panel.plot(model.values[key], model.score, "o", color=drawing.colour(0), label="fitted")
    alike = model.score * (1 + tolerance)
    panel.axhline(alike, color="0.3", linestyle=":", label="as good below this")
    if bounds.is_log and bounds.high > 5 * bounds.low:
        panel.set_xscale("log")
        few_decades = bounds.high < 300 * bounds.low
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
    worst = max(filter(math.isfinite, scores.values()))
    top = max(min(worst, HIGHEST_SHOWN * model.score), (1 + 2 * tolerance) * model.score)
    room = 0.05 * (top - model.score) or 1e-9
    panel.set(xlabel=plain(key), xlim=bounds, ylim=(model.score - room, top + room))
    panel.set_ylabel(_label(model.case, problem.loss.name, problem.options.target))
    panel.grid(alpha=0.25)
