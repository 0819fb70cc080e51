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


def named(tree: xr.DataTree, branch: str) -> dict[str, xr.Dataset]:
    """The groups under "macro" or "comparison", by the user's names and in the case's order."""
    children = tree[branch].children.values() if branch in tree.children else []
    found = {child.attrs["name"]: child.to_dataset() for child in children}
    return {m["name"]: found[m["name"]] for m in case_of(tree)["macro"] if m["name"] in found}


def solutions(tree: xr.DataTree) -> list[tuple[str, xr.Dataset]]:
    """The particles, if there are any, then each macroscopic model."""
    particles = [("particles", tree["particles"].to_dataset())] if "particles" in tree else []
    return [*particles, *named(tree, "macro").items()]


def detectors(tree: xr.DataTree) -> list[tuple[str, xr.Dataset]]:
    """The readings of each of the `solutions`, if the case has detectors."""
    groups = [node for node in tree.subtree if "position" in node.coords]
    found = {(node.path.startswith("/macro"), node.attrs["name"]): node for node in groups}
    order = [(False, "particles"), *((True, macro["name"]) for macro in case_of(tree)["macro"])]
    return [
        (key[1], found[key].to_dataset()[list(layout.READINGS)]) for key in order if key in found
    ]
