"""The measurements in a result, and beside them each solver's readings and errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.io import files, hdf5, layout
from mpi_traffic.loading.case import Case

AXES = {
    "moment": ("time of the measurement", "time"),
    "station": ("position of the station", "x"),
}


def lay_out(file: Any, case: Case) -> None:
    """The solvers' datasets stay NaN until the run's end."""
    found, units = case.measurements, layout.units(case)
    if found is None:
        return

    def described(dataset: Any, long_name: str, quantity: str) -> Any:
        dataset.attrs["long_name"] = long_name
        dataset.attrs.update({"units": units[quantity]} if units else {})
        return dataset

    for path in ("measured", *(f"{model.group}/measured" for model in case.models)):
        node = file.create_group(path)
        for (axis, meaning), values in zip(AXES.items(), (found.t, found.x), strict=True):
            described(node.create_dataset(axis, data=values), *meaning).make_scale(axis)
        for name in layout.READINGS:
            field = hdf5.allocate(node, name, found.density.shape, float, np.nan)
            described(field, layout.LONG_NAMES[name], name)
            for dimension, axis in enumerate(AXES):
                field.dims[dimension].attach_scale(node[axis])
            if path == "measured":
                field[...] = getattr(found, name)
            else:
                error = node.create_dataset(f"error_{name}", data=np.nan)
                described(error, f"mean absolute error in {name} at the inner stations", name)
    if found.start:
        file["measured"].attrs["start"] = found.start


def read(path: Path, solver: str) -> tuple[dict[str, Reals], float]:
    """A solver's readings in a finished result, and its delay at the end, or NaN on a ring."""
    with hdf5.reading(path, "result", "run the case again") as file:
        readings = {name: file[f"{solver}/measured/{name}"][...] for name in layout.READINGS}
        return readings, float(file[solver].get("delay", [np.nan])[-1])


def write(
    path: Path, solver: str, readings: Mapping[str, Reals], errors: Mapping[str, float]
) -> None:
    with files.explaining_failure(path), hdf5.open_file(path, "r+") as file:
        node = file[f"{solver}/measured"]
        for name in layout.READINGS:
            node[name][...], node[f"error_{name}"][()] = readings[name], errors[name]
