"""What a result holds: its groups, their coordinates and their fields."""

import math
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import class_group, group_name

READINGS = ("flow", "density", "speed")
ACCOUNTS = ("entered", "left", "demanded", "waiting", "turned_away", "most_waiting")
WORST = ("worst_travel_time", "worst_queue_length", "worst_waiting")
ANSWERS = ("time_spent", "delay", "travel_time", "queue_length", *WORST)
LONG_NAMES = {
    "time": "time",
    "x": "position of the cell centre",
    "v": "speed at the bin centre",
    "density": "density",
    "speed": "mean speed",
    "flow": "flow",
    "entered": "mass that has entered the road",
    "left": "mass that has left the road",
    "demanded": "mass that has wanted to enter the road",
    "waiting": "mass that waits to enter",
    "turned_away": "mass that could not enter, and did not wait",
    "most_waiting": "most mass that has waited at one on-ramp",
    "time_spent": "time spent on the road and waiting",
    "delay": "time spent beyond that of free travel",
    "travel_time": "travel time of a vehicle that arrives at this time",
    "queue_length": "length of road below half the free speed",
    "worst_travel_time": "longest of the trips that are over",
    "worst_queue_length": "longest queue so far",
    "worst_waiting": "most mass that has waited at the entrance, or at one on-ramp",
    "position": "position of the detector",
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


def flow_of(density: Reals, speed: Reals) -> Reals:
    return np.where(np.isnan(speed), 0.0, density * speed)


def units(case: Case) -> dict[str, str]:
    """Of each field and coordinate, if the case has units."""
    if not case.units:
        return {}
    length, speed, density = case.units.length, case.units.speed, case.units.density
    return {
        **dict.fromkeys(("x", "position", "queue_length", "worst_queue_length"), length),
        **dict.fromkeys(("v", "speed"), speed),
        **dict.fromkeys((*ACCOUNTS, "worst_waiting", "l1_density", "noise"), "veh"),
        **dict.fromkeys(("time", "travel_time", "worst_travel_time"), case.units.time),
        **dict.fromkeys(("time_spent", "delay"), f"veh*{case.units.time}"),
        "density": density,
        "flow": case.units.flow,
        "speed_variance": f"({speed})^2",
        "distribution": f"({density})/({speed})",
        "l1_speed": f"veh*({speed})",
    }


def groups(case: Case) -> list[Group]:
    found = []
    for model in case.models:
        coordinates, fields = {"x": model.output_grid.centres}, model.fields
        if bins := "distribution" in fields and case.output.speed_bins:
            coordinates["v"] = (np.arange(bins) + 0.5) / bins * case.scales.speed
        if not case.solved_road.keeps_its_mass:
            fields |= dict.fromkeys(ACCOUNTS + ANSWERS * case.solved_road.is_open, ())
        for path, name in _with_classes(case, model.group, model.name):
            found.append(Group(path, name, coordinates, fields))
            if case.output.detectors:
                # xarray gives a subgroup its parent's x, so the detectors' axis needs another name.
                positions = {"position": np.array(case.output.detectors)}
                readings: dict[str, tuple[str, ...]] = dict.fromkeys(READINGS, ("position",))
                found.append(Group(f"{path}/detectors", name, positions, readings))
    for macro in case.macro if case.particles else ():
        distances: dict[str, tuple[str, ...]] = dict.fromkeys(Distances._fields, ())
        for path, name in _with_classes(case, f"comparison/{group_name(macro.name)}", macro.name):
            found.append(Group(path, name, {}, distances))
    return found


def _with_classes(case: Case, path: str, name: str) -> list[tuple[str, str]]:
    """The path and name of a group, and of each class beneath it."""
    return [(path, name), *((f"{path}/{class_group(c.name)}", c.name) for c in case.class_tables)]


def field_paths(case: Case) -> list[str]:
    return [f"{group.path}/{field}" for group in groups(case) for field in group.fields]


def result_bytes(case: Case, snapshots: int) -> int:
    found = case.measurements
    measured = (
        len(READINGS) * found.density.size + len(found.t) + len(found.x) + 2048 if found else 0
    )
    return 8 * measured * (1 + len(case.models)) + 8 * sum(
        snapshots * sum(math.prod(group.shape(field)) for field in group.fields)
        + sum(map(len, group.coordinates.values()))
        + 1024  # for the group's metadata
        for group in groups(case)
    )
