"""Motorways in real units. Their speed laws share few shapes, so little is compiled."""

import numpy as np

from mpi_traffic import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.in_memory import solve

METRIC = {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"}
TRIANGLE = "min(free, wave*(jam/rho - 1))"
PARTICLES = {
    "model.kind": "optimal-speed",
    "model.a": 1,
    "model.epsilon": 0.2,
    "kernel.eta": 100,
    "particles": {"count": 40_000, "dx": 25, "empty_cells": "free"},
}


def motorway(settings=None):
    """2 km at 100 km/h, with a capacity of 5,000 veh/h, that starts empty."""
    document = {
        "units": METRIC,
        "parameters": {
            "free": {"x": [0], "value": 100},
            "wave": 20,
            "jam": {"x": [0], "value": 300},
        },
        "model": {"top_speed": 100, "speed": TRIANGLE},
        "road": {"start": 0, "end": 2000, "ends": "open"},
        "upstream": {"flow": 3000},
        "downstream": {"density": 0},
        "macro": [{"model": "lwr", "dx": 20}],
        "time": {"end": 600},
    }
    return load_case(document, settings)


def lane_drop(settings=None):
    """Three lanes become two after 8 of 10 km, and for an hour 1,080 veh/h too many arrive."""
    road = {
        "parameters": {
            "free": {"x": [0], "value": 108},
            "wave": 18,
            "jam": {"x": [0, 8000], "value": [420, 280]},
            "demand": {"t": [0, 3600, 7200], "value": [3000, 5400, 3000]},
        },
        "model.top_speed": 108,
        "road.end": 10_000,
        "upstream": {"flow": "demand", "queue": True},
        "macro.dx": 50,
        "time.end": 14_400,
        "output.every": 300,
    }
    return motorway(road | (settings or {}))


def arrays(case, group=None):
    """Those of one solver, by default the last, without its path."""
    found, group = solve(case, Team(None)), group or case.models[-1].group
    own = {path.removeprefix(f"{group}/"): rows for path, rows in found.items()}
    return own | {"time": np.asarray(found["time"])}
