"""The standard pictures of a result."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpi_traffic.analysis import PICTURE_FORMATS, drawing
from mpi_traffic.analysis.drawing import LABELS, plain
from mpi_traffic.errors import InputError
from mpi_traffic.io import files, reader

MOST_POINTS = 20_000


def profile(tree: xr.DataTree, snapshot: int) -> Figure:
    shown = [(name, data.isel(time=snapshot)) for name, data in reader.solutions(tree)]
    particles, models = (shown[:1], shown[1:]) if "particles" in tree else ([], shown)
    fields = [field for field in LABELS if field in shown[0][1]]
    figure, axes = drawing.panels(1, len(fields))
    for panel, field in zip(axes[0], fields, strict=True):
        drawing.draw_profiles(panel, field, particles, models)
    figure.suptitle(_title(tree, snapshot))
    drawing.add_legend(figure)
    return figure


def spacetime(tree: xr.DataTree, _: int) -> Figure:
    solutions = reader.solutions(tree)
    figure, axes = drawing.panel_list(len(solutions), sharey=True)
    densities = [data["density"].values for _, data in solutions]
    top = drawing.ceiling(densities)
    for panel, (name, data) in zip(axes, solutions, strict=True):
        style: dict[str, Any] = {"vmin": 0, "vmax": top, "shading": "nearest", "rasterized": True}
        image = panel.pcolormesh(data["x"], data["time"], data["density"], **style)
        panel.set(title=plain(name), xlabel="x", ylabel="t")
        panel.locator_params(axis="x", nbins=5)
    clipped = max(density.max() for density in densities) > top
    bar: dict[str, Any] = {"label": LABELS["density"], "extend": "max" if clipped else "neither"}
    figure.colorbar(image, ax=axes, **bar)
    return figure


def fundamental(tree: xr.DataTree, _: int) -> Figure:
    figure, axes = drawing.panels(1, 2)
    solutions = reader.solutions(tree)
    top = drawing.ceiling([data["density"].values for _, data in solutions])
    first_model = int("particles" in tree)
    for k, (name, data) in enumerate(solutions):
        thinned = slice(None, None, math.ceil(data["density"].size / MOST_POINTS))
        density, speed = (data[field].values.ravel()[thinned] for field in ("density", "speed"))
        density = np.where(density <= top, density, np.nan)
        style: dict[str, Any] = {"markersize": 3, "color": drawing.colour(k - first_model)}
        if k < first_model:
            style = {"markersize": 1.5, "color": "0.2", "zorder": 3}
        for panel, y in zip(axes[0], (density * speed, speed), strict=True):
            panel.plot(density, y, ".", label=plain(name), rasterized=True, **style)
    for panel, label in zip(axes[0], ("flow ρu", LABELS["speed"]), strict=True):
        panel.set(xlabel=LABELS["density"], ylabel=label, xlim=(0, 1.05 * top))
        panel.grid(alpha=0.25)
    figure.suptitle("All cells at all output times")
    drawing.add_legend(figure)
    return figure


def distribution(tree: xr.DataTree, snapshot: int) -> Figure:
    figure, axes = drawing.panels(1, 2, sharey=True)
    for panel, index in zip(axes[0], (0, snapshot), strict=True):
        drawing.draw_distribution(panel, tree["particles"].to_dataset().isel(time=index))
    return figure


PLOTS: dict[str, Callable[[xr.DataTree, int], Figure]] = {
    plot.__name__: plot for plot in (profile, spacetime, fundamental, distribution)
}


def _title(tree: xr.DataTree, snapshot: int) -> str:
    case, parts = reader.case_of(tree), []
    if "particles" in case:
        model, particles = case["model"], case["particles"]
        parts = [model["kind"], f"{particles['sampling']} sampling", f"ε = {model['epsilon']:g}"]
        parts.append(f"N = {particles['count']:,}")
    parts.append(f"t = {tree.dataset['time'].values[snapshot]:g}")
    return ", ".join(parts) + ("" if tree.attrs["complete"] else " (unfinished run)")


def plot_result(
    path: Path,
    output: Path | None = None,
    suffix: str = "png",
    time: float | None = None,
    kinds: Sequence[str] = tuple(PLOTS),
) -> list[Path]:
    """Draw into the directory `output`. If that names a picture, it is the profile plot."""
    tree = reader.open_result(path)
    times = tree.dataset["time"].values
    if not len(times):
        raise InputError(f"{path} has no snapshot yet; try again when its run has begun")
    if time is not None and not 0 <= time <= times[-1]:
        raise InputError(f"--time {time:g} is not in the result; choose 0 to {times[-1]:g}")
    snapshot = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    folder, stem, named = output or path.parent, files.RunFiles(path).stem, {}
    if output and output.suffix.lower()[1:] in PICTURE_FORMATS:
        folder, stem, suffix = output.parent, output.stem, output.suffix[1:]
        named["profile"] = output
    if "particles" not in tree or "distribution" not in tree["particles"]:
        kinds = [kind for kind in kinds if kind != "distribution"]
    return [
        drawing.save(
            PLOTS[kind](tree, snapshot), named.get(kind, folder / f"{stem}.{kind}.{suffix}")
        )
        for kind in kinds
    ]
