"""Measured fields in space and time, alone or beside simulated ones."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.drawing import label, plain
from mpi_traffic.analysis.scores import with_unit
from mpi_traffic.arrays import Reals
from mpi_traffic.io import reader
from mpi_traffic.loading.case import Case
from mpi_traffic.measurements.detectors import STEPS_IN_A_PAUSE

# Slow and dense traffic is dark in both.
COLOUR_MAPS = {"speed": "viridis", "density": "viridis_r"}
GAP_COLOUR = "0.8"
MOST_TIMES = 2000
ROW_INCHES = 1.9
MOST_DATES = 12


def side_by_side(shown: Sequence[tuple[str, xr.Dataset]], split: float | None = None) -> Figure:
    """A row for each, the first being the measurements. A line marks the time `split`."""
    figure = Figure(figsize=(12, ROW_INCHES * len(shown) + 1.3), layout="constrained")
    axes = figure.subplots(len(shown), len(COLOUR_MAPS), squeeze=False, sharex=True, sharey=True)
    for column, (field, colours) in zip(axes.T, COLOUR_MAPS.items(), strict=True):
        cells = [_cells(data["moment"].values, data[field].values) for _, data in shown]
        fields = [values for _, values in cells]
        top = drawing.ceiling(fields)
        for panel, (name, data), (times, values) in zip(column, shown, cells, strict=True):
            places = _edges(data["station"].values)
            image = panel.pcolormesh(
                times, places, values.T, vmin=0, vmax=top, cmap=colours, rasterized=True
            )
            panel.set(title=plain(name), facecolor=GAP_COLOUR)
            panel.set(xlabel=label(data["moment"], "t"), ylabel=label(data["station"], "x"))
            panel.label_outer()
            if split:
                panel.axvline(split, color="#D55E00", linestyle="--")
        clipped = any((values > top).any() for values in fields)
        figure.colorbar(
            image,
            ax=column,
            label=label(shown[0][1][field]),
            location="bottom",
            aspect=40,
            extend="max" if clipped else "neither",
        )
    if split:
        figure.suptitle("Scored after the dashed line")
    return figure


def as_read(case: Case) -> Figure:
    """What `check` draws. Days that are run on their own stand side by side."""
    found = case.measurements
    assert found
    figure = Figure(figsize=(12, 8), layout="constrained")
    axes, t = figure.subplots(3, 1, sharex=True, sharey=True), found.t.copy()
    days = found.days if found.is_daily and len(found.days) > 1 else ()
    for _, rows in days[1:]:
        t[rows] += t[rows.start - 1] + np.median(np.diff(found.t)) - t[rows.start]
    for panel, (name, colours) in zip(
        axes, (COLOUR_MAPS | {"flow": "plasma"}).items(), strict=True
    ):
        times, values = _cells(t, getattr(found, name))
        top = drawing.ceiling([values])
        image = panel.pcolormesh(
            times, _edges(found.x), values.T, vmin=0, vmax=top, cmap=colours, rasterized=True
        )
        extend = "max" if (values > top).any() else "neither"
        figure.colorbar(image, label=plain(with_unit(case, name, name)), extend=extend, pad=0.01)
        panel.set(ylabel=plain(with_unit(case, "x", "length")), facecolor=GAP_COLOUR)
        panel.set_yticks(found.x, minor=True)
        panel.yaxis.remove_overlapping_locs = False
    since = f", from {found.start}" if found.start else ""
    axes[-1].set_xlabel(
        plain("start of each day" if days else with_unit(case, "t", "time") + since)
    )
    if named := days[:: max(1, -(-len(days) // MOST_DATES))]:
        axes[-1].set_xticks([t[day.rows.start] for day in named], [day.date for day in named])
        axes[-1].set_xticks([t[day.rows.start] for day in days], minor=True)
    figure.suptitle("Measured. Traffic goes up, small ticks mark the stations, and gaps are grey")
    return figure


def _cells(t: Reals, field: Reals) -> tuple[Reals, Reals]:
    """The edges in time and the values to paint: few enough, and with a gap for each pause."""
    steps = np.diff(t)
    usual = np.quantile(steps, 0.5, method="lower")
    resumes = np.flatnonzero(steps > STEPS_IN_A_PAUSE * usual) + 1
    firsts = np.union1d(np.arange(0, len(t), -(-len(t) // MOST_TIMES)), resumes)
    counts = np.add.reduceat(~np.isnan(field), firsts, dtype=int)
    values = np.add.reduceat(np.nan_to_num(field), firsts) / np.where(counts, counts, np.nan)
    begins = _edges(t)
    begins[resumes] = t[resumes] - usual / 2
    after = np.searchsorted(firsts, resumes)
    edges = np.insert(np.append(begins[firsts], t[-1]), after, t[resumes - 1] + usual / 2)
    return edges, np.insert(values, after, np.nan, axis=0)


def _edges(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points[:1], 0.5 * (points[:-1] + points[1:]), points[-1:]])


def measured(tree: xr.DataTree, _: int) -> Figure:
    nodes = [tree["particles"]] if "particles" in tree else []
    models = (
        {node.attrs["name"]: node for node in tree["macro"].children.values()}
        if "macro" in tree
        else {}
    )
    nodes += [models[name] for name in reader.named(tree, "macro")]
    shown = [("measured", tree["measured"]), *((n.attrs["name"], n["measured"]) for n in nodes)]
    split = reader.case_of(tree)["measured"].get("score_from")
    return side_by_side([(name, node.to_dataset()) for name, node in shown], split)
