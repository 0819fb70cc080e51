"""Time and memory for reading one-minute data from 50 stations, against the number of rows.

./run python benchmarks/reading.py [DAYS]
"""

import csv
import sys
import tempfile
import tracemalloc
from pathlib import Path

import common
import numpy as np

from mpi_traffic.measurements.detectors import read_measurements
from mpi_traffic.measurements.request import Request

STATIONS, DAYS, SHARE_OF_GAPS = 50, common.sized(31.0, 0.2), 0.02
UNITS = {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"}


def write_table(path: Path, minutes: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("Time,Position (km),Flow (veh/min),Speed (mph)\n")
        for time in np.datetime64("2024-01-01T00:00") + np.arange(minutes):
            flows, speeds = random.integers(10, 90, STATIONS), random.uniform(20, 70, STATIONS)
            dead, stamp = random.random(STATIONS) < SHARE_OF_GAPS, str(time)
            for k in range(STATIONS):
                values = "," if dead[k] else f"{flows[k]},{speeds[k]:.2f}"
                file.write(f"{stamp},{0.5 * k},{values}\n")


def split_only(path: Path) -> None:
    with path.open() as file:
        for _ in csv.reader(file):
            pass


def measure(path: Path, minutes: int) -> tuple[float, float]:
    """Seconds and peak bytes per row. Tracing slows the reader, so it reads twice."""
    write_table(path, minutes)
    rows = minutes * STATIONS
    seconds = common.seconds_per_call(lambda: read_measurements(Request([path], UNITS)))
    baseline = common.seconds_per_call(lambda: split_only(path))
    tracemalloc.start()
    assert read_measurements(Request([path], UNITS)).speed.size == rows
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = (f"{size / 1e6:.0f}" for size in (path.stat().st_size, peak))
    common.print_row([f"{rows:,}", f"{seconds:.2f}", f"{seconds / baseline:.1f}", *sizes])
    return seconds / rows, peak / rows


def main() -> None:
    minutes = round(1440 * (float(sys.argv[1]) if len(sys.argv) > 1 else DAYS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "detectors.csv"
        write_table(path, 10)
        read_measurements(Request([path], UNITS))  # Loads Pint.
        common.print_header(["Rows", "Seconds", "Over csv.reader alone", "File, MB", "Peak, MB"])
        small, large = measure(path, minutes // 8), measure(path, minutes)
    print()
    common.target("time per row, all rows over an eighth", large[0] / small[0], most=1.5)
    common.target("memory per row, all rows over an eighth", large[1] / small[1], most=1.2)


if __name__ == "__main__":
    main()
