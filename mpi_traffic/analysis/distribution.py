"""f(x, v) of the kinetic model beside the particles' histogram."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.io import reader


def distribution(tree: xr.DataTree, snapshot: int) -> Figure:
    """The first traffic and the snapshot. Solutions lie side by side, on one scale at each time."""
    solutions = [(name, data) for name, data in reader.solutions(tree) if "distribution" in data]
    first = int((solutions[0][1]["density"].values > 0).any(axis=1).argmax())
    lone = len(solutions) == 1
    figure, axes = drawing.panels(*((1, 2) if lone else (2, len(solutions))), sharey=True)
    for row, index in zip(axes.T if lone else axes, (first, snapshot), strict=True):
        shown = [data.isel(time=index) for _, data in solutions]
        top = drawing.ceiling([np.asarray(data["distribution"]) for data in shown])
        for panel, data, (name, _) in zip(row, shown, solutions, strict=True):
            drawing.draw_distribution(panel, data, top)
            panel.set_title(f"{drawing.plain(name)}, {panel.get_title()}")
    return figure
