"""Shipped cases on 1, 2, 3, 7 and 64 ranks: is every stored number the same?

./run python benchmarks/same_answer.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import common

from mpi_traffic import open_result

RANKS = common.sized((1, 2, 3, 7, 64), (1, 3))
SMALLER = common.sized([], ["--set=particles.count=2000", "--set=time.end=0.02"])
CASES = {
    "figure3a": [],
    "figure4b": [],  # a halo wider than the neighbour
    "figure6a": ["--set", "model.epsilon=0.1"],  # several ranks in a step
    "figure7a": [],  # fewer cells than ranks
    "figure11": [],  # a pile, and an empty stretch
    "large-eta": ["--set", "time.end=0.2"],  # kinetic sampling
    "on-ramp": [f"--set={s}" for s in ("time.end=100", "macro.dx=20", "particles.count=2e4")],
    "traffic-light": ["--set=time.end=30", "--set=macro.dx=2.5"],  # from an empty road
    "kinetic-epsilon": ["--set=time.end=0.05"],  # the grid solver
    "trucks": [f"--set={s}" for s in ("time.end=200", "macro.dx=20", "particles.count=2e4")],
    "assisted": ["--set=time.end=0.01"],
}


def main(folder: Path) -> int:
    common.print_header(["same as on one rank", *RANKS[1:]])
    failed = False
    for name, changes in CASES.items():
        results = []
        for ranks in RANKS:
            output = folder / f"{name}-{ranks}.h5"
            # A coarse macroscopic grid takes fewer steps, which are slow on shared cores.
            options = ["--set", "macro.dx=0.01", "--output", str(output), "--quiet", "--no-plot"]
            options += changes + SMALLER
            subprocess.run([common.RUN, "-n", str(ranks), name, *options], check=True)
            results.append(open_result(output))
        same = [result.equals(results[0]) for result in results[1:]]
        common.print_row([name, *same])
        failed |= not all(same)
    return int(failed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        sys.exit(main(Path(place)))
