"""A MODEL of a step on 64 to 1024 ranks, built from costs measured at the grain of 64.

    ./run -n 2 python benchmarks/scaling_model.py
    tests/hosts/network 2 ./run -n 2 python benchmarks/scaling_model.py    # messages by TCP

    step = the most, over the ranks, of: fixed + per vehicle × vehicles + Σ message(bytes)
           + log₂(ranks) × message(8), if the fullest cell bounds the step
           + (look + 2 log₂(ranks) × message(8 × cells) + hand-over) / steps between looks

The costs of the vehicles are measured on ranks that send nothing, and those of the messages
without vehicles. The model is first set beside the two ranks of grain.py, whose steps it has not
seen. The paper's case then gives it the counts of its cells at t = 0.5.
"""

import math
from functools import partial
from typing import NamedTuple

import common
import grain
import numpy as np

from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.parallel import balance, launch
from mpi_traffic.parallel.halo import Halo, Messages, fetch
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.halo import MOST_IN_A_PARCEL
from mpi_traffic.particles.solver import ParticleSolver, steps_between_balances

RANKS, VEHICLES = (64, 256, 1024), (10**6, 10**8)
ROUNDS, TIMES = common.sized((11, 40), (1, 2))
STEPS = common.sized(500, 5)
MESSAGE_BYTES = 2 ** np.array([3, *range(10, 19)])
FEW = 30  # vehicles, to find the fixed cost
FLOATS_IN_A_CACHE_LINE, OFFSET_BYTES, VEHICLE_BYTES = 8, 4, 12


class Costs(NamedTuple):
    """In seconds."""

    fixed: float
    vehicle: float
    balance: float  # a look and a hand-over
    messages: np.ndarray  # to send one and receive one, of each of MESSAGE_BYTES

    def message(self, size: float) -> float:
        beyond = max(size / MESSAGE_BYTES[-1], 1)
        return float(np.interp(size, MESSAGE_BYTES, self.messages)) * beyond


class Traffic(NamedTuple):
    counts: np.ndarray  # of each cell
    leaving: float  # the share of a cell's vehicles that leave it in a step
    halo_cells: int
    with_states: bool
    is_bounded: bool  # does the fullest cell shorten the step?
    steps_per_cell: float  # at the top speed

    @classmethod
    def of(cls, solver: ParticleSolver) -> "Traffic":
        counts, sampling = solver.transfer.ring.whole(solver.fleet.counts), solver.sampling
        fields, dt = solver.profiles(), sampling.time_step(counts.max())
        speed = np.nansum(fields["density"] * fields["speed"]) / fields["density"].sum()
        steps = solver.problem.grid.dx / dt
        with_states = not solver.problem.meetings.rule.meets_density
        is_bounded = dt < sampling.longest_step
        return cls(counts, speed / steps, sampling.window - 1, with_states, is_bounded, steps)


def modelled_step(costs: Costs, traffic: Traffic, ranks: int, bounds_move: bool) -> float:
    counts, rounds = traffic.counts, math.ceil(math.log2(ranks))
    bounds = balance.best_bounds(counts + 1, ranks)
    owners = np.repeat(np.arange(ranks), np.diff(bounds))
    each = VEHICLE_BYTES if traffic.with_states else OFFSET_BYTES
    slowest = 0.0
    for rank in np.unique(owners):
        own = counts[bounds[rank] : bounds[rank + 1]]
        seconds = costs.fixed + costs.vehicle * own.sum()
        seconds += costs.message(own[-1] * traffic.leaving * VEHICLE_BYTES)
        halo = (bounds[rank + 1] + np.arange(traffic.halo_cells)) % len(counts)
        for owner in np.unique(owners[halo]):
            piece = counts[halo][owners[halo] == owner].sum()
            further = 0 if piece <= MOST_IN_A_PARCEL else 1 + traffic.with_states
            seconds += costs.message(piece * each) + further * costs.message(0)
        slowest = max(slowest, seconds)
    slowest += traffic.is_bounded * rounds * costs.message(8)
    if bounds_move:
        look = costs.balance + 2 * rounds * costs.message(8 * len(counts))
        slowest += look / steps_between_balances(traffic.steps_per_cell, counts.sum() / ranks)
    return slowest


def _fetch_often(messages: Messages, other: np.ndarray, times: int) -> None:
    """As in a step, what is sent has just been written, and other memory has filled the cache."""
    for time in range(times):
        for k in range(0, len(other), FLOATS_IN_A_CACHE_LINE):
            other[k] += 1.0
        for k in range(0, len(messages.numbers) // 2, FLOATS_IN_A_CACHE_LINE):
            messages.numbers[k] = time
        fetch(messages)


def seconds_per_message(team: Team, other_bytes: int) -> np.ndarray:
    fetch_often, other = Compiled(_fetch_often), np.ones(other_bytes // 8)

    def seconds(floats: int) -> float:
        halo = Halo(Ring(team, np.arange(team.size + 1) * floats), np.ones((1, floats)), 0, floats)
        silent = halo.messages._replace(pieces=halo.messages.pieces[:0])
        fetch_often(halo.messages, other, 2)
        whole, rest = (
            common.seconds_per_call(partial(fetch_often, messages, other, TIMES)) / TIMES
            for messages in (halo.messages, silent)
        )
        return whole - rest

    return np.array([seconds(size // 8) for size in MESSAGE_BYTES])


def seconds_per_balance(solver: ParticleSolver) -> float:
    """The bounds are moved by a cell, and the look moves them back."""
    transfer = solver.transfer
    bounds = transfer.ring.bounds.copy()
    bounds[1:-1] -= 1
    transfer.hand_over(transfer.ring.whole(solver.fleet.by_class), bounds)
    return common.seconds_per_call(solver.rebalance)


def measure(kind: str, sampling: str, team: Team) -> tuple[Costs, float, float]:
    """Medians of the costs, of the step of grain.py, and of the modelled step over that."""
    shared = common.particles(grain.uniform_ring(kind, sampling, team.size), team)
    lone = [
        common.particles(grain.uniform_ring(kind, sampling, 1, n)) for n in (FEW, grain.VEHICLES)
    ]
    rounds = []
    for _ in range(ROUNDS + 1):
        messages = seconds_per_message(team, len(shared.fleet.state) * VEHICLE_BYTES)
        # The ranks work side by side, and the slower sets the pace.
        fixed, whole = (max(team.collect(common.seconds_per_step(one, STEPS))) for one in lone)
        step = common.seconds_per_step(shared, STEPS)
        costs = Costs(
            fixed, (whole - fixed) / grain.VEHICLES, seconds_per_balance(shared), messages
        )
        modelled = modelled_step(costs, Traffic.of(shared), team.size, bounds_move=False)
        rounds.append((step, modelled / step, *costs))
    step, ratio, *medians = (np.median(values[1:], axis=0) for values in zip(*rounds, strict=True))
    return Costs(*medians), step, ratio


def speed_ups(kind: str, sampling: str, costs: Costs) -> dict[int, list[float]]:
    case = common.paper_case(kind, sampling, 10**5)
    traffic = Traffic.of(common.particles(case, until=common.sized(0.5, 0.01)))
    found = {}
    for vehicles in VEHICLES:
        scaled = traffic._replace(counts=traffic.counts * (vehicles // 10**5))
        steps = (modelled_step(costs, scaled, ranks, bounds_move=True) for ranks in RANKS)
        found[vehicles] = [costs.vehicle * vehicles / step for step in steps]
    return found


def main() -> None:
    team = launch.join()
    if team.size < 2:
        raise SystemExit("this needs two ranks, each with a core of its own")
    found = {row: measure(*row, team) for row in grain.ROWS}
    if not team.leads:
        return
    sizes = (8, 2**12, 2**16)
    columns = ["fixed µs", "ns per vehicle", "balance µs", *(f"µs for {n} bytes" for n in sizes)]
    common.print_header(["measured", *columns, "step µs", "model over step"])
    for row, (costs, step, ratio) in found.items():
        seconds = (costs.fixed, 1e3 * costs.vehicle, costs.balance, *map(costs.message, sizes))
        common.print_row(
            [", ".join(row), *(f"{1e6 * s:.3g}" for s in (*seconds, step)), f"{ratio:.2f}"]
        )
    common.print_header(["modelled speed-up", "N", *(f"{ranks} ranks" for ranks in RANKS)])
    for row, (costs, *_) in found.items():
        for vehicles, gains in speed_ups(*row, costs).items():
            common.print_row([", ".join(row), f"{vehicles:.0e}", *(f"{g:.0f}" for g in gains)])
    print()
    for row, (_, _, ratio) in found.items():
        common.target(f"{', '.join(row)}, model's error", abs(ratio - 1), most=0.2)


if __name__ == "__main__":
    main()
