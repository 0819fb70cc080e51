"""A coarse road with one speed law, which compiles once and is solved in a moment."""

import csv
from pathlib import Path

from mpi_traffic import load_case

# A lane carries 2,000 veh/h, at 20 veh/km and 100 km/h.
ROAD = {
    "units": {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"},
    "parameters": {
        "free": 100,
        "wave": 20,
        "jam": {"x": [0, 1500], "value": [240, 120]},
        "demand": {"t": [0, 360], "value": [3000, 1000]},
    },
    "model": {"top_speed": 100, "speed": "min(free, wave*(jam/rho - 1))"},
    "kernel": {"eta": 100},
    "road": {"start": 0, "end": 2000, "ends": "open"},
    "upstream": {"flow": "demand", "queue": True},
    "downstream": {"density": 0},
    "macro": [{"model": "lwr", "scheme": "upwind", "dx": 50}],
    "time": {"end": 1080},
    "output": {"every": 12},
}


def lane_drop(settings=None):
    """Two lanes become one. 100 vehicles pile up in 0.1 h, and clear in as long: 10 veh·h."""
    return load_case(ROAD, settings)


def written(settings=None):
    Path("c.toml").write_text(lane_drop(settings).to_toml())
    return "c.toml"


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
