"""The pictures of a road on which traffic comes and goes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing, trajectories
from mpi_traffic.analysis.answers import SHOWN, in_vehicle_hours
from mpi_traffic.analysis.drawing import label, plain
from mpi_traffic.arrays import Reals
from mpi_traffic.io import reader
from mpi_traffic.measurements.units import factor

TRAJECTORIES = 36
COLOUR_MAPS = {
    # Without its dark ends, on which a trajectory would not show.
    "speed": ListedColormap(colormaps["RdYlBu"](np.linspace(0.06, 0.8, 256))),
    "density": colormaps["viridis_r"],
}
# Below this part of the highest density, the road is drawn as empty, in this grey.
THIN, GREY = 5e-3, "0.85"
TITLES = {
    "delay": "Delay so far",
    "time_spent": "Time spent so far",
    "travel_time": "Trip of a vehicle that sets out at t",
    "queue_length": "Road below half the free speed",
    "waiting": "Waiting to enter",
    "turned_away": "Turned away so far",
    "demanded": "Demand so far",
    "entered": "Entered so far",
    "left": "Left so far",
    "gain": "Gain on the road",
    "most_waiting": "Most that have waited at one ramp",
}


def time_and_distance(tree: xr.DataTree, field: str) -> Figure:
    """Time runs to the right and traffic upwards, so the slope of a trajectory is its speed."""
    solutions, road = reader.solutions(tree), reader.case_of(tree)["road"]
    columns = 1 if len(solutions) < 4 else 2
    rows = -(-len(solutions) // columns)
    figure = Figure(figsize=(1 + 7 * columns, 1 + 2.8 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(solutions))]
    densest = drawing.top_of("density", solutions)
    shown = [data[field].where(data["density"] > THIN * densest) for _, data in solutions]
    highest = max(float(values.fillna(0).max()) for values in shown)
    top = densest if field == "density" else highest or 1.0
    colours = COLOUR_MAPS[field].with_extremes(bad=GREY)
    for panel, (name, data), values in zip(axes, solutions, shown, strict=True):
        edges = np.linspace(road["start"], road["end"], data.sizes["x"] + 1)
        times = data["time"].values
        spans = trajectories.edges_around(times) if len(times) > 1 else times[0] + np.arange(2)
        style: dict[str, Any] = {"vmin": 0, "vmax": top, "cmap": colours, "rasterized": True}
        image = panel.pcolormesh(spans, edges, values.values.T, **style)
        if field == "speed":
            _draw_trajectories(panel, data, edges, values.values * _in_length_per_time(data))
        panel.set(title=plain(name), xlabel=label(data["time"]), ylabel=label(data["x"]))
        panel.set(xlim=spans[[0, -1]], ylim=edges[[0, -1]])
    extend = "max" if highest > top else "neither"
    figure.colorbar(image, ax=axes, label=label(data[field]), extend=extend, aspect=20 * rows)
    lines = "Lines are the trajectories of vehicles. " * (field == "speed")
    figure.supxlabel(f"{lines}Grey is an empty road.", size=9, color="0.3")
    return figure


def _in_length_per_time(data: xr.Dataset) -> float:
    if "units" not in data["speed"].attrs:
        return 1.0
    speed, length, time = (data[name].attrs["units"] for name in ("speed", "x", "time"))
    return factor(speed, "m/s") * factor(time, "s") / factor(length, "m")


def _draw_trajectories(axes: Axes, data: xr.Dataset, edges: Reals, speed: Reals) -> None:
    times, density = data["time"].values, data["density"].values
    starts = trajectories.even_starts(times, edges, density, speed, TRAJECTORIES)
    axes.plot(*trajectories.paths(times, edges, speed, starts), color="black", linewidth=0.6)


def answers(tree: xr.DataTree, _: int) -> Figure:
    return _over_time(tree, [f for f in SHOWN if f in reader.solutions(tree)[0][1]])


def accounts(tree: xr.DataTree, _: int) -> Figure:
    held = reader.solutions(tree)
    fields = [*["demanded"] * ("demanded" in held[0][1]), "entered", "left", "gain"]
    if any("most_waiting" in data and (data["most_waiting"] > 0).any() for _name, data in held):
        fields.append("most_waiting")
    return _over_time(tree, fields)


def _over_time(tree: xr.DataTree, fields: list[str]) -> Figure:
    shown = [(name, in_vehicle_hours(data)) for name, data in reader.solutions(tree)]
    for _, data in shown:
        data["gain"] = (data["entered"] - data["left"]).assign_attrs(data["left"].attrs)
    figure, axes = drawing.panel_list(len(fields))
    first_model = int("particles" in tree)
    for panel, field in zip(axes, fields, strict=True):
        drawing.draw_profiles(panel, field, shown[:first_model], shown[first_model:], "time")
        panel.set_title(TITLES[field])
        drawing.scale_from_zero(panel, np.concatenate([data[field].values for _, data in shown]))
    drawing.add_legend(figure)
    return figure
