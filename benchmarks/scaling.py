"""Measured strong and weak scaling, on 1, 2, 4, ... of the launched ranks.

./run -n 2 python benchmarks/scaling.py
"""

import argparse
import math
from pathlib import Path

import common
import numpy as np

from mpi_traffic.parallel import launch
from mpi_traffic.parallel.team import Team

TURNS, STEPS_PER_TURN = common.sized((5, 20), (1, 2))
Row = tuple[str, int, int, float]


def seconds_per_step(vehicles: int, ranks: int, world: Team) -> float:
    """Optimal speed on 2,000 cells, so with a halo, migration and balancing."""
    case = common.paper_case("optimal-speed", "cell", vehicles, {"particles.dx": 0.001})
    seconds = 0.0
    with world.split(int(world.rank < ranks)) as team:
        if world.rank < ranks:
            solver = common.particles(case, team, until=1e-2)
            turns = [
                common.seconds_per_call(lambda: solver.step(math.inf), STEPS_PER_TURN)
                for _ in range(TURNS)
            ]
            seconds = float(np.median(turns))
        return max(world.collect(seconds))


def report(rows: list[Row], folder: Path) -> None:
    from mpi_traffic.analysis import drawing
    from mpi_traffic.analysis.export import write_csv

    print(
        write_csv(folder / "scaling.csv", ["study", "ranks", "vehicles", "seconds_per_step"], rows)
    )
    figure, axes = drawing.panel_list(2)
    for panel, study in zip(axes, ("strong", "weak"), strict=True):
        ranks, vehicles, seconds = np.array([row[1:] for row in rows if row[0] == study]).T
        rate = vehicles / seconds
        panel.loglog(ranks, ranks, "k:", label="ideal", base=2)
        panel.plot(ranks, rate / rate[0], "o-", color=drawing.colour(0), label="measured")
        title = f"{study}: {vehicles[0]:,.0f} vehicles{' per rank' * (study == 'weak')}"
        panel.set(title=title, xlabel="ranks", ylabel="throughput over that of one rank")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
    drawing.add_legend(figure)
    print(drawing.save(figure, folder / "scaling.png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--vehicles", type=float, default=common.sized(3e7, 2e4), help="for strong scaling"
    )
    parser.add_argument(
        "--per-rank", type=float, default=common.sized(2e6, 1e4), help="for weak scaling"
    )
    parser.add_argument("--output", type=Path, default=Path("results"))
    options, world, rows = parser.parse_args(), launch.join(), []
    with world.aborting_on_error():
        for ranks in sorted({world.size, *(2**k for k in range(world.size.bit_length()))}):
            sizes = {"strong": int(options.vehicles), "weak": int(options.per_rank) * ranks}
            rows += [(s, ranks, n, seconds_per_step(n, ranks, world)) for s, n in sizes.items()]
    if world.leads:
        report(rows, options.output)


if __name__ == "__main__":
    main()
