"""The effect of stratified placement on the noise of the density, over seeds.

./run python benchmarks/placement.py
"""

import common
import numpy as np

from mpi_traffic import load_case
from mpi_traffic.analysis.statistics import split_error

SEEDS, VEHICLES = common.sized((16, 100_000), (2, 1000))
TIMES = (0.0, 0.1, 1.0)
CASES = ("figure3a", "figure6b", "pressure-speed", "large-eta")


def noise_over_time(name: str, placement: str) -> list[float]:
    densities = []
    for seed in range(SEEDS):
        changes = {"count": VEHICLES, "seed": seed, "placement": placement}
        case = load_case(name, {f"particles.{key}": value for key, value in changes.items()})
        solver = common.particles(case)
        for time in TIMES:
            while solver.time < time:
                solver.step(time)
            densities.append(solver.profiles()["density"])
    runs = np.reshape(densities, (SEEDS, len(TIMES), -1))
    return [split_error(runs[:, k], case.road.length).noise for k in range(len(TIMES))]


def main() -> None:
    common.print_header(["random → stratified", *(f"t = {time:g}" for time in TIMES)])
    for name in CASES:
        pairs = zip(*(noise_over_time(name, p) for p in ("random", "stratified")), strict=True)
        common.print_row([name, *(f"{before:.4f} → {after:.4f}" for before, after in pairs)])


if __name__ == "__main__":
    main()
