"""Reading a result into xarray."""

import os
import tomllib
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from mpi_traffic.io import hdf5, layout, result


def open_result(path: str | os.PathLike[str]) -> xr.DataTree:
    """A result, read into memory and closed again. Of an unfinished run: the snapshots so far.

    Raises InputError if the file is missing, unreadable, foreign or damaged.
    """
    path = Path(path)
    result.verify(path)
    with hdf5.reading(path, "result", "run the case again", _control) as file:
        written = int(file.attrs["snapshots_written"])  # Read first: the run may be going on.
        # As a stream, for the reasons given at hdf5.open_file.
        with path.open("rb") as stream:
            loaded = _load(stream, written)
        case_of(loaded)
    for node in loaded.subtree:
        if "density" in node.data_vars and "flow" not in node.data_vars:  # Not every file holds it.
            density, speed = node.dataset["density"], node.dataset["speed"]
            node["flow"] = density.copy(data=layout.flow_of(density.values, speed.values))
            node["flow"].attrs["long_name"] = layout.LONG_NAMES["flow"]
    return loaded


def _load(stream: BinaryIO, snapshots: int) -> xr.DataTree:
    # Times stay numbers, though xarray takes a unit such as "seconds" for a reason to convert them.
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with (
        hdf5.closing_all_on(stream),
        xr.open_datatree(stream, engine="h5netcdf", **options) as tree,
    ):
        return tree.isel(time=slice(snapshots)).load()


def _control() -> None:
    _load(hdf5.sound_file(), 1)


def case_of(tree: xr.DataTree) -> dict[str, Any]:
    return tomllib.loads(tree.attrs["case"])


def class_names(tree: xr.DataTree) -> list[str]:
    return [table["name"] for table in case_of(tree).get("class", [])]


def _groups(tree: xr.DataTree, branch: str, of_class: str) -> dict[str, xr.DataTree]:
    children = tree[branch].children.values() if branch in tree.children else []
    found = {child.attrs["name"]: _of_class(child, of_class) for child in children}
    return {m["name"]: found[m["name"]] for m in case_of(tree)["macro"] if m["name"] in found}


def _of_class(group: xr.DataTree, name: str) -> xr.DataTree:
    if not name:
        return group
    return next(c for c in group.children["classes"].children.values() if c.attrs["name"] == name)


def _solvers(tree: xr.DataTree, of_class: str) -> list[tuple[str, xr.DataTree]]:
    particles = [tree.children["particles"]] if "particles" in tree.children else []
    found = [("particles", _of_class(group, of_class)) for group in particles]
    return [*found, *_groups(tree, "macro", of_class).items()]


def named(tree: xr.DataTree, branch: str, of_class: str = "") -> dict[str, xr.Dataset]:
    """The groups under "macro" or "comparison", by the user's names and in the case's order."""
    return {name: group.to_dataset() for name, group in _groups(tree, branch, of_class).items()}


def solutions(tree: xr.DataTree, of_class: str = "") -> list[tuple[str, xr.Dataset]]:
    """The particles, if there are any, then each macroscopic model. Of all traffic, or a class."""
    return [(name, group.to_dataset()) for name, group in _solvers(tree, of_class)]


def detectors(tree: xr.DataTree, of_class: str = "") -> list[tuple[str, xr.Dataset]]:
    """The readings of each of the `solutions`, if the case has detectors."""
    return [
        (name, group.children["detectors"].to_dataset()[list(layout.READINGS)])
        for name, group in _solvers(tree, of_class)
        if "detectors" in group.children
    ]
