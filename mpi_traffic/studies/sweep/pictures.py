"""The profiles and orders of a sweep. Only the first panels are drawn; the tables hold all."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.drawing import plain
from mpi_traffic.analysis.statistics import PowerLaw
from mpi_traffic.studies.sweep.measure import Finding, Series

Item = TypeVar("Item")
MOST_PANELS = 12
NAMES = {"l1_density": "distance", "bias": "bias", "noise": "noise"}


def profiles(findings: Sequence[Finding]) -> Figure:
    figure = _one_panel_each(findings, _draw_profile)
    drawing.add_legend(figure)
    return figure


def convergence(lines: Sequence[Series]) -> Figure:
    return _one_panel_each(lines, _draw_series)


def order_text(fit: PowerLaw) -> str:
    return f"order {fit.order:.2f}" + ("" if math.isnan(fit.margin) else f" ± {fit.margin:.2f}")


def _one_panel_each(items: Sequence[Item], draw: Callable[[Axes, Item], None]) -> Figure:
    figure, axes = drawing.panel_list(min(len(items), MOST_PANELS))
    for panel, item in zip(axes, items, strict=False):
        draw(panel, item)
    if len(items) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(items)}")
    return figure


def _draw_profile(axes: Axes, finding: Finding) -> None:
    mean, seeds = finding.profile, len(finding.ensemble.tasks)
    particles = [] if mean is None else [(f"particles, mean of {seeds} seeds", mean)]
    drawing.draw_profiles(axes, "density", particles, list(finding.models.items()))
    if mean is not None and seeds > 1:
        low, high = (mean["density"] + sign * mean["density_margin"] for sign in (-1, 1))
        axes.fill_between(mean["x"], low, high, color="0.7", linewidth=0, label="95% band")
    axes.set_title(plain(finding.ensemble.label), size=10, wrap=True)


def _draw_series(axes: Axes, line: Series) -> None:
    for k, (name, label) in enumerate(NAMES.items()):
        y, fit = line.figures[name], line.fits.get(name)
        if not (y > 0).any():
            continue
        margins = line.figures["l1_density_margin"] if name == "l1_density" else None
        style: dict[str, Any] = {"fmt": "osd"[k], "color": drawing.colour(k), "markersize": 4}
        label += f": {order_text(fit)}" if fit else ""
        axes.errorbar(line.x, np.where(y > 0, y, np.nan), margins, label=label, **style)
        if fit:
            axes.plot(fit.x, fit.scale * fit.x**fit.order, color=drawing.colour(k), linewidth=1)
    if (line.figures["l1_of_mean"] * line.figures["bias_below"] > 0).any():
        style = {"color": drawing.colour(1), "markerfacecolor": "none", "markersize": 5}
        axes.plot(line.x, line.figures["bias_below"], "v", label="bias below this", **style)
    if (line.figures["expected_noise"] > 0).any():
        axes.plot(line.x, line.figures["expected_noise"], "k:", label="independent vehicles")
    axes.set(xscale="log", yscale="log", xlabel=plain(line.key), ylabel=f"L1 in density{line.unit}")
    axes.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0)))
    axes.set_title(plain(", ".join(filter(None, [line.model, line.held]))), size=10, wrap=True)
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
