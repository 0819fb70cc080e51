"""Cases with classes of vehicles."""

import numpy as np

from mpi_traffic import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.in_memory import solve

CARS = {"name": "cars", "speed": "1 - rho**2", "eta": 0.1}
TRUCKS = {"name": "trucks", "share": 0.2, "size": 2, "speed": "0.6*(1 - rho**2)", "eta": 0.3}
NAMES = ("cars", "trucks")
MEETINGS = {"model.kind": "optimal-speed", "model.epsilon": 1e-3, "model.a": 1}


def ring(model="nonlocal-speed", settings=None, **options):
    document = {
        "class": [CARS, TRUCKS],
        "initial": {"density": "0.4 + 0.2*sin(pi*x)"},
        "macro": [{"model": model, "name": "model", **options}],
        "time": {"end": 0.5},
        "output": {"every": 0.25},
    }
    return load_case(document, settings)


def busy_road(settings=None):
    """More comes than a slow stretch lets through, so it queues on the road and before it."""
    document = {
        "model": {"kind": "optimal-speed", "epsilon": 2e-3, "a": 1},
        "class": [
            CARS | {"speed": "where(0.7 < x < 0.8, 0.5, 1)*(1 - rho)", "eta": 0.02},
            TRUCKS | {"speed": "where(0.7 < x < 0.8, 0.3, 0.6)*(1 - rho)", "eta": 0.04},
        ],
        "road": {"start": 0, "end": 1, "ends": "open"},
        "initial": {"density": 0.1},
        "upstream": {"flow": "where(t < 2, 0.25, 0.02)", "queue": True},
        "downstream": {"density": 0.05},
        "ramp": [
            {"start": 0.4, "end": 0.45, "flow": 0.04, "meter": 0.03, "queue": True},
            {"start": 0.2, "end": 0.25, "share": 0.1},
        ],
        "particles": {"count": 20_000, "dx": 0.005, "empty_cells": "free"},
        "macro": [{"model": "nonlocal-speed", "name": "model", "dx": 0.005}],
        "time": {"end": 6},
        "output": {"every": 0.5, "dx": 0.02, "detectors": [0.1, 0.9]},
    }
    return load_case(document, settings)


def arrays(case):
    return solve(case, Team(None))


def by_class(found, field, group="macro/model", names=NAMES):
    """[class, time, ...]"""
    return np.array([found[f"{group}/classes/{name}/{field}"] for name in names])
