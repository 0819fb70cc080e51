"""Balance and messages measured on 16 ranks, and a MODEL of 64 to 1024 ranks built from them.

    ./run -n 16 python benchmarks/scaling_model.py

The ranks may share cores: they only count, and the two times are taken while one rank works.

    step = fixed + per vehicle × busiest rank + messages × latency + bytes / bandwidth
           + collectives × 2 log₂(ranks) × latency
"""

import math
from dataclasses import astuple
from typing import NamedTuple

import common
import numpy as np

from mpi_traffic import Case, load_case
from mpi_traffic.parallel import balance, launch
from mpi_traffic.parallel.team import Team

# Assumed, not measured: a fast cluster network, with the cost of a call through mpi4py.
LATENCY_SECONDS, BYTES_PER_SECOND = 5e-6, 5e9
MEASURED_VEHICLES, RANKS = 10**6, (64, 256, 1024)
CASES = {
    "follow-the-leader, cell, Δx = 0.01": ("follow-the-leader", "cell", {}),
    "optimal-speed, cell, Δx = 0.001": ("optimal-speed", "cell", {"particles.dx": 0.001}),
    "follow-the-leader, kinetic, Δx = 0.001": (
        "follow-the-leader",
        "kinetic",
        {"particles.dx": 0.001, "model.epsilon": 1e-5},
    ),
}


class Counted(NamedTuple):
    """Per step, on the rank that has most."""

    messages: float
    bytes: float
    collectives: float
    worst_imbalance: float
    drift: float  # the mean imbalance over the best that whole cells allow
    cells: np.ndarray  # the vehicles in each at the end
    halo_cells: int


def count(case: Case, team: Team) -> Counted:
    solver, onlooker = common.particles(case, team), Team(team.comm)
    before, busiest, best = np.array(astuple(team.sent)), [], []
    while solver.time < case.time.end:
        solver.step(case.time.end)
        cells, ring = np.zeros(case.particle_grid.cells, np.int64), solver.transfer.ring
        cells[ring.first : ring.stop] = solver.fleet.counts
        busiest.append(balance.busiest(onlooker.sum(cells), ring.bounds))
        best.append(balance.busiest(cells, balance.best_bounds(cells, team.size)))
    sent = onlooker.max(np.array(astuple(team.sent)) - before) / solver.steps
    worst, drift = max(busiest) * team.size / cells.sum(), sum(busiest) / sum(best)
    return Counted(*sent, worst, drift, cells, solver.fleet.halo_cells)


def seconds_per_step(case: Case) -> float:
    solver = common.particles(case, until=1e-2)
    return min(common.seconds_per_call(lambda: solver.step(math.inf), 20) for _ in range(9))


def step_costs(case: Case) -> tuple[float, float]:
    """Seconds for a step with no work, and for each vehicle."""
    window = {"road.start": -0.01, "road.end": 0.01, "particles.count": 20}
    fixed = seconds_per_step(load_case(case, window))
    return fixed, (seconds_per_step(case) - fixed) / MEASURED_VEHICLES


def speed_up(counted: Counted, costs: tuple[float, float], vehicles: float, ranks: int) -> float:
    (fixed, per_vehicle), scale = costs, vehicles / MEASURED_VEHICLES
    most = balance.busiest(counted.cells, balance.best_bounds(counted.cells, ranks))
    narrowest = max(1, most // counted.cells.max())
    neighbours = max(1, math.ceil(counted.halo_cells / narrowest))
    messages = 1 + (counted.messages - 1) * neighbours  # One carries the leavers.
    waits = messages + counted.collectives * 2 * math.log2(ranks)
    step = fixed + per_vehicle * most * counted.drift * scale
    step += waits * LATENCY_SECONDS + counted.bytes * scale / BYTES_PER_SECOND
    return (fixed + per_vehicle * vehicles) / step


def main() -> None:
    team, found = launch.join(), {}
    for name, (kind, sampling, settings) in CASES.items():
        case = common.paper_case(kind, sampling, MEASURED_VEHICLES, settings)
        found[name] = (count(case, team), team.from_leader(lambda case=case: step_costs(case)))
    if not team.leads:
        return
    columns = ["messages", "kB", "collectives", "worst imbalance", "fixed µs", "ns per vehicle"]
    common.print_header([f"measured on {team.size} ranks, per step", *columns])
    for name, (c, (fixed, each)) in found.items():
        numbers = (c.messages, c.bytes / 1e3, c.collectives, c.worst_imbalance)
        common.print_row([name, *(f"{n:.3g}" for n in (*numbers, fixed * 1e6, each * 1e9))])
    common.print_header(["modelled speed-up", "N", *(f"{ranks} ranks" for ranks in RANKS)])
    for name, (counted, costs) in found.items():
        for vehicles in (1e6, 1e8):
            gains = (f"{speed_up(counted, costs, vehicles, ranks):.0f}" for ranks in RANKS)
            common.print_row([name, f"{vehicles:.0e}", *gains])
    print()
    for name in filter(lambda name: name.endswith("0.001"), found):
        common.target(f"{name}, busiest over mean", found[name][0].worst_imbalance, most=1.15)


if __name__ == "__main__":
    main()
