"""A short lane drop, to be given to the commands as a file."""

import csv
from pathlib import Path

from roads import motorway

from mpi_traffic import load_case

# A lane carries 2,000 veh/h, at 20 veh/km and 100 km/h.
ROAD = {
    "parameters.jam": {"x": [0, 1500], "value": [240, 120]},
    "parameters.demand": {"t": [0, 360], "value": [3000, 1000]},
    "upstream": {"flow": "demand", "queue": True},
    "macro.dx": 50,
    "time.end": 1080,
    "output.every": 12,
}


def short_drop(settings=None):
    """Two lanes become one. 100 vehicles pile up in 0.1 h, and clear in as long: 10 veh·h."""
    return load_case(motorway(ROAD), settings)


def written(settings=None):
    Path("c.toml").write_text(short_drop(settings).to_toml())
    return "c.toml"


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
