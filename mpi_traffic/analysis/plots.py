"""The standard pictures of a result."""

import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_traffic.analysis import PICTURE_FORMATS, drawing
from mpi_traffic.analysis.answers import in_vehicle_hours
from mpi_traffic.analysis.distribution import distribution
from mpi_traffic.analysis.drawing import EMPTY, Solutions, label, plain, top_of
from mpi_traffic.analysis.measured_plots import measured
from mpi_traffic.analysis.road_plots import accounts, answers, time_and_distance
from mpi_traffic.errors import InputError
from mpi_traffic.io import files, reader
from mpi_traffic.io.layout import READINGS

MOST_POINTS = 20_000
MOST_DETECTORS = 4
TITLE_WIDTH = 36


def profile_fields(tree: xr.DataTree) -> list[str]:
    """The flow is left out on the paper's plain ring."""
    _, data = reader.solutions(tree)[0]
    with_flow = "entered" in data or "units" in data["flow"].attrs
    return [f for f in ("density", "speed", "headway", *["flow"] * with_flow) if f in data]


def _draw(axes: Axes, field: str, tree: xr.DataTree, shown: Solutions, along: str = "x") -> None:
    first_model = int("particles" in tree)
    drawing.draw_profiles(axes, field, shown[:first_model], shown[first_model:], along)


def profile(tree: xr.DataTree, snapshot: int) -> Figure:
    shown = [(name, data.isel(time=snapshot)) for name, data in reader.solutions(tree)]
    fields = profile_fields(tree)
    figure, axes = drawing.panels(1, len(fields))
    for panel, field in zip(axes[0], fields, strict=True):
        _draw(panel, field, tree, shown)
    thickest = max(float(data["density"].max()) for _, data in shown)
    if "entered" in shown[0][1] and thickest < EMPTY * top_of("density", reader.solutions(tree)):
        scale_to_whole_run(figure, tree)
    figure.suptitle(title(tree, snapshot))
    drawing.add_legend(figure)
    return figure


def scale_to_whole_run(profiles: Figure, tree: xr.DataTree) -> None:
    for panel, field in zip(profiles.axes, profile_fields(tree), strict=True):
        top = top_of(field, reader.solutions(tree))
        panel.set_ylim(-0.03 * top, 1.06 * top)
        for note in panel.texts:  # It speaks of the scale of one snapshot.
            note.remove()


def detectors(tree: xr.DataTree, _: int) -> Figure:
    readings = reader.detectors(tree)
    places = readings[0][1]["position"]
    ranks = np.unique(np.linspace(0, len(places) - 1, MOST_DETECTORS).round().astype(int))
    chosen = np.argsort(places.values)[ranks]
    figure, axes = drawing.panels(len(READINGS), len(chosen), sharex=True, sharey="row")
    for column, k in zip(axes.T, chosen, strict=True):
        column[0].set_title(f"x = {drawing.quantity(places[k])}")
        shown = [(name, data.isel(position=k)) for name, data in readings]
        for panel, field in zip(column, READINGS, strict=True):
            _draw(panel, field, tree, shown, along="time")
            panel.label_outer()
    for row, field in zip(axes, READINGS, strict=True):
        highest = max(float(data[field][:, chosen].fillna(0).max()) for _, data in readings)
        row[0].set_ylim(0, 1.05 * highest or 1)
    if len(chosen) < len(places):
        figure.suptitle(f"{len(chosen)} of {len(places)} detectors")
    drawing.add_legend(figure)
    return figure


def classes(tree: xr.DataTree, snapshot: int) -> Figure:
    """A row for each class: its profiles and, on an open road, its answers over time."""
    names = reader.class_names(tree)
    along = {"density": "x", "speed": "x"}
    along |= {"delay": "time", "travel_time": "time"} if _is_open(tree) else {}
    figure, axes = drawing.panels(len(names), len(along))
    for row, name in zip(axes, names, strict=True):
        own = [(n, in_vehicle_hours(data)) for n, data in reader.solutions(tree, name)]
        now = [(n, data.isel(time=snapshot)) for n, data in own]
        for panel, (field, axis) in zip(row, along.items(), strict=True):
            _draw(panel, field, tree, now if axis == "x" else own, axis)
            panel.set_title(plain(textwrap.fill(name, TITLE_WIDTH)))
    figure.suptitle(title(tree, snapshot))
    drawing.add_legend(figure)
    return figure


def _is_open(tree: xr.DataTree) -> bool:
    return reader.case_of(tree)["road"].get("ends") == "open"


def density(tree: xr.DataTree, _: int) -> Figure:
    return time_and_distance(tree, "density")


def spacetime(tree: xr.DataTree, _: int) -> Figure:
    if _is_open(tree):
        return time_and_distance(tree, "speed")
    solutions = reader.solutions(tree)
    figure, axes = drawing.panel_list(len(solutions), sharey=True)
    densities = [data["density"].values for _, data in solutions]
    top = top_of("density", solutions)
    for panel, (name, data) in zip(axes, solutions, strict=True):
        style: dict[str, Any] = {"vmin": 0, "vmax": top, "shading": "nearest", "rasterized": True}
        image = panel.pcolormesh(data["x"], data["time"], data["density"], **style)
        panel.set(title=plain(name), xlabel=label(data["x"]), ylabel=label(data["time"]))
        panel.locator_params(axis="x", nbins=5)
    clipped = max(density.max() for density in densities) > top
    bar: dict[str, Any] = {
        "label": label(data["density"]),
        "extend": "max" if clipped else "neither",
    }
    figure.colorbar(image, ax=axes, **bar)
    return figure


def fundamental(tree: xr.DataTree, _: int) -> Figure:
    figure, axes = drawing.panels(1, 2)
    solutions = reader.solutions(tree)
    top = top_of("density", solutions)
    first_model = int("particles" in tree)
    for k, (name, data) in enumerate(solutions):
        thinned = slice(None, None, math.ceil(data["density"].size / MOST_POINTS))
        flow, density, speed = (data[field].values.ravel()[thinned] for field in READINGS)
        density = np.where(density <= top, density, np.nan)
        style: dict[str, Any] = {"markersize": 3, "color": drawing.colour(k - first_model)}
        if k < first_model:
            style = {"markersize": 1.5, "color": "0.2", "zorder": 3}
        for panel, y in zip(axes[0], (flow, speed), strict=True):
            panel.plot(density, y, ".", label=plain(name), rasterized=True, **style)
    for panel, field in zip(axes[0], ("flow", "speed"), strict=True):
        panel.set(xlabel=label(data["density"]), ylabel=label(data[field]), xlim=(0, 1.05 * top))
        panel.grid(alpha=0.25)
    figure.suptitle("All cells at all output times")
    drawing.add_legend(figure)
    return figure


PLOTS: dict[str, Callable[[xr.DataTree, int], Figure]] = {
    plot.__name__: plot
    for plot in (
        profile,
        spacetime,
        density,
        fundamental,
        distribution,
        classes,
        detectors,
        answers,
        accounts,
        measured,
    )
}
# The fields without which a plot is left out.
NEEDS = {
    "distribution": "distribution",
    "classes": "classes",
    "detectors": "position",
    "answers": "waiting",
    "accounts": "entered",
    "measured": "station",
}


def title(tree: xr.DataTree, snapshot: int) -> str:
    case, parts = reader.case_of(tree), []
    if "particles" in case:
        model, particles = case["model"], case["particles"]
        epsilon = f"ε = {model['epsilon']:g} {plain(case.get('units', {}).get('time', ''))}"
        parts = [model["kind"], f"{particles['sampling']} sampling", epsilon.rstrip()]
        parts.append(f"N = {particles['count']:,}")
    parts.append(f"t = {drawing.quantity(tree.dataset['time'][snapshot])}")
    return ", ".join(parts) + ("" if tree.attrs["complete"] else " (unfinished run)")


def open_for_drawing(path: Path) -> xr.DataTree:
    tree = reader.open_result(path)
    if not tree.sizes["time"]:
        raise InputError(f"{path} has no snapshot yet; try again when its run has begun")
    return tree


def plot_result(
    path: Path,
    output: Path | None = None,
    suffix: str = "png",
    time: float | None = None,
    kinds: Sequence[str] = tuple(PLOTS),
) -> list[Path]:
    """Draw into the directory `output`. If that names a picture, it is the profile plot."""
    tree = open_for_drawing(path)
    times = tree.dataset["time"].values
    if time is not None and not 0 <= time <= times[-1]:
        raise InputError(f"--time {time:g} is not in the result; choose 0 to {times[-1]:g}")
    snapshot = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    folder, stem, named = output or path.parent, files.RunFiles(path).stem, {}
    if output and output.suffix.lower()[1:] in PICTURE_FORMATS:
        folder, stem, suffix = output.parent, output.stem, output.suffix[1:]
        named["profile"] = output
    held = {name for node in tree.subtree for name in node.variables}
    held |= {"classes"} if reader.class_names(tree) else set()
    kinds = [kind for kind in kinds if NEEDS.get(kind, "density") in held]
    if not _is_open(tree):  # The space-time picture of a ring shows the density already.
        kinds = [kind for kind in kinds if kind != "density"]
    return [
        drawing.save(
            PLOTS[kind](tree, snapshot), named.get(kind, folder / f"{stem}.{kind}.{suffix}")
        )
        for kind in kinds
    ]
