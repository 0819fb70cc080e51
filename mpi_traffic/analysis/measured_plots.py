"""Measured beside simulated fields in space and time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.drawing import label, plain
from mpi_traffic.io import reader

# Slow and dense traffic is dark in both.
COLOUR_MAPS = {"speed": "viridis", "density": "viridis_r"}
GAP_COLOUR = "0.8"
MOST_TIMES = 2000
ROW_INCHES = 1.9


def side_by_side(shown: Sequence[tuple[str, xr.Dataset]], split: float | None = None) -> Figure:
    """A row for each, the first being the measurements. A line marks the time `split`."""
    figure = Figure(figsize=(12, ROW_INCHES * len(shown) + 1.3), layout="constrained")
    axes = figure.subplots(len(shown), len(COLOUR_MAPS), squeeze=False, sharex=True, sharey=True)
    rows_in_one = -(-shown[0][1].sizes["moment"] // MOST_TIMES)
    for column, (field, colours) in zip(axes.T, COLOUR_MAPS.items(), strict=True):
        fields = [
            data[field].coarsen(moment=rows_in_one, boundary="pad").reduce(_mean)
            for _, data in shown
        ]
        top = drawing.ceiling([values.values for values in fields])
        for panel, (name, data), values in zip(column, shown, fields, strict=True):
            edges = [_edges(values[axis].values) for axis in ("moment", "station")]
            image = panel.pcolormesh(
                *edges, values.T, vmin=0, vmax=top, cmap=colours, rasterized=True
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


def _mean(values: np.ndarray, axis: tuple[int, ...]) -> np.ndarray:
    """Of the values that are not gaps."""
    counts = (~np.isnan(values)).sum(axis)
    return np.asarray(np.nansum(values, axis) / np.where(counts, counts, np.nan))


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
