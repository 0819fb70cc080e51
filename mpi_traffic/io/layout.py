"""What a result holds: its groups, their coordinates and their fields."""

import math
import urllib.parse
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.case.tables import Macro

LONG_NAMES = {
    "time": "time",
    "x": "position of the cell centre",
    "v": "speed at the bin centre",
    "density": "density",
    "speed": "mean speed",
    "speed_variance": "variance of the speed",
    "headway": "mean headway",
    "distribution": "kinetic distribution f(x, v)",
    "l1_density": "L1 distance in density between particles and model",
    "l1_speed": "L1 distance in speed, weighted by the particles' density",
    "noise": "expected L1 distance in density of independent vehicles",
}


class Distances(NamedTuple):
    """The fields of a comparison."""

    l1_density: float
    l1_speed: float  # ∫ρ|u − the model's u| dx, over the bins where both have vehicles
    noise: float


class Group(NamedTuple):
    path: str
    name: str
    coordinates: dict[str, Reals]
    fields: dict[str, tuple[str, ...]]  # each with its dimensions after time

    def shape(self, field: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[axis]) for axis in self.fields[field])


def group_name(name: str) -> str:
    """A user's name as one step of an HDF5 path: what would mean something there is %-escaped."""
    if name == "time" or not name.strip("."):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return "".join(urllib.parse.quote(c, safe="") if c in "/%" else c for c in name)


def macro_group(macro: Macro) -> str:
    return f"macro/{group_name(macro.name)}"


def groups(case: Case) -> list[Group]:
    profiles = ["density", "speed", *(["headway"] if case.state == "headway" else [])]
    along_x: dict[str, tuple[str, ...]] = dict.fromkeys(profiles, ("x",))
    found = []
    if case.particles:
        coordinates, fields = {"x": case.output_grid.centres}, along_x | {"speed_variance": ("x",)}
        if bins := case.output.speed_bins:
            coordinates["v"] = (np.arange(bins) + 0.5) / bins
            fields["distribution"] = ("x", "v")
        found.append(Group("particles", "particles", coordinates, fields))
    for macro in case.macro:
        step, x = group_name(macro.name), case.grid(macro.dx).centres
        found.append(Group(macro_group(macro), macro.name, {"x": x}, along_x))
        if case.particles:
            distances = dict.fromkeys(Distances._fields, ())
            found.append(Group(f"comparison/{step}", macro.name, {}, {**distances}))
    return found


def field_paths(case: Case) -> list[str]:
    return [f"{group.path}/{field}" for group in groups(case) for field in group.fields]


def result_bytes(case: Case, snapshots: int) -> int:
    return 8 * sum(
        snapshots * sum(math.prod(group.shape(field)) for field in group.fields)
        + sum(map(len, group.coordinates.values()))
        + 1024  # for the group's metadata
        for group in groups(case)
    )
