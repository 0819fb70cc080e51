"""Detector data with a known answer: a simulated road, with noise and gaps added.

`python -m mpi_traffic.studies.fit.synthetic FILE` writes the data of the bundled case `detectors`.
"""

import csv
import sys
from pathlib import Path

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.loading.load import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.stepping import Stopwatch

TRUTH = {"parameters.free": 100.0, "parameters.jam": 280.0, "kernel.eta": 120.0}
STATIONS = (0, 150, 350, 500, 700, 850, 1000)
SECONDS_PER_ROW, ROWS, WARM_UP_ROWS = 10, 61, 6
NOISE, GAPS = 0.02, 0.02  # as parts of each value, and of all rows
FIRST_SECOND = 7 * 3600
ROAD = {
    "units": {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"},
    "model": {"top_speed": 120, "speed": "free*(1 - rho/jam)"},
    "road": {"start": STATIONS[0], "end": STATIONS[-1], "ends": "open"},
    "initial": {"density": 80},
    "upstream": {"density": "90 + 45*sin(t/23)"},
    "downstream": {"density": "150 - 100*cos(t/31)"},  # Queues come and go.
    "macro": [{"model": "nonlocal-speed", "dx": 10}],
    "time": {"end": (WARM_UP_ROWS + ROWS) * SECONDS_PER_ROW},
    "output": {"detectors": STATIONS},
}


def readings() -> tuple[Reals, Reals]:
    """Density and speed [row, station], without noise. The end stations read what is beyond."""
    case = load_case(ROAD, TRUTH)
    (track,) = make_tracks(case, Team(None), Stopwatch()).values()
    times, rows = SECONDS_PER_ROW * np.arange(WARM_UP_ROWS, WARM_UP_ROWS + ROWS + 1.0), []
    for time in times:
        while not track.has_reached(time):
            track.step(time)
        rows.append(track.read_detectors(track.tally()))
    density, speed = (np.array([row[name] for row in rows[1:]]) for name in ("density", "speed"))
    middles = (times[1:] - SECONDS_PER_ROW / 2) / case.scales.time
    for station, end in ((0, case.solved_road.upstream), (-1, case.solved_road.downstream)):
        assert end and end.density
        density[:, station] = end.density.at(middles) * case.scales.density
        speed[:, station] = case.speed_formula.at(density[:, station])
    return density, speed


def write_table(path: Path, seed: int = 1) -> None:
    generator = np.random.default_rng(seed)
    density, speed = (f * (1 + NOISE * generator.standard_normal(f.shape)) for f in readings())
    dead = generator.random(density.shape) < GAPS
    truth = ", ".join(f"{key} = {value:g}" for key, value in TRUTH.items())
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(f"# Synthetic: not a measurement. Written by python -m {__spec__.name}\n")
        file.write(f"# from nonlocal-speed with {truth} and {NOISE:.0%} noise.\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["position (m)", "time", "density (veh/km)", "speed (km/h)"])
        for row, station in np.ndindex(density.shape):
            minutes, seconds = divmod(FIRST_SECOND + row * SECONDS_PER_ROW, 60)
            clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
            cells = [
                "" if dead[row, station] else f"{f[row, station]:.1f}" for f in (density, speed)
            ]
            writer.writerow([STATIONS[station], clock, *cells])


if __name__ == "__main__":
    write_table(Path(sys.argv[1]))
