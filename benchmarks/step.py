"""Time per vehicle-step: the package on one rank and on all, plain NumPy, and the drift alone.

    ./run -n 2 python benchmarks/step.py

The contestants and the sizes take turns, and each ratio is the median over the rounds, so that
a machine whose speed wanders treats all alike. The column "ceiling" is what the machine gives
to unconnected one-rank runs side by side: the most that sharing one run can hope for.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import common
import numba
import numpy as np

from mpi_traffic.parallel import launch
from mpi_traffic.parallel.team import Team

MILLION = common.sized(10**6, 10**3)
VEHICLE_STEPS_PER_TURN = 50 * MILLION
NUMPY_VEHICLE_STEPS_PER_TURN = 2 * MILLION
HEADLINE = "follow-the-leader, cell"
Timer = Callable[[int], float]  # takes so many steps, and gives the seconds of one
Times = dict[tuple[str, int], np.ndarray]


class Contest(NamedTuple):
    kind: str
    sampling: str
    settings: dict[str, str]
    formulas: dict[str, Any]  # the same formulas, for the reference


CONTESTS = {
    f"{kind}, {sampling}": Contest(kind, sampling, {}, {})
    for kind in common.KINDS
    for sampling in common.SAMPLINGS
}
CONTESTS["optimal-speed, cell, own V and B"] = Contest(
    "optimal-speed",
    "cell",
    {"model.speed": "1 - rho**5", "kernel.shape": "exp(-3*y/eta)"},
    {"speed_at_density": lambda rho: np.clip(1 - rho**5, 0, 1), "kernel": lambda y: np.exp(-3 * y)},
)
CONTESTS["headway, cell, own Ψ"] = Contest(
    "headway",
    "cell",
    {"model.psi": "lam*s/(1 + lam*s**2)**0.5"},
    {"psi": lambda s, lam: lam * s / np.sqrt(1 + lam * s**2)},
)
CONTESTS["headway, cell, own Ψ with real powers"] = Contest(
    "headway",
    "cell",
    {"model.psi": "lam*s/(1 + lam*s**1.3)**0.7"},
    {"psi": lambda s, lam: lam * s / (1 + lam * s**1.3) ** 0.7},
)


@numba.njit
def drift(x: np.ndarray, v: np.ndarray, dt: float) -> None:
    for i in range(len(x)):
        x[i] += v[i] * dt


def repeated(step: Callable[[], object]) -> Timer:
    return lambda steps: common.seconds_per_call(step, steps)


def contestants(contest: Contest, count: int, team: Team) -> dict[str, Timer]:
    case = common.paper_case(contest.kind, contest.sampling, count, contest.settings)
    shared, alone = common.particles(case, team), common.particles(case)
    steps: dict[str, Timer] = {
        "all ranks": partial(common.seconds_per_step, shared),
        "side by side": partial(common.seconds_per_step, alone),
    }
    if team.leads:
        reference = common.reference_for(case, **contest.formulas)
        x, v = reference.x.copy(), reference.state.copy()
        steps["one rank"] = steps["side by side"]
        steps |= {"numpy": repeated(reference.step), "floor": repeated(lambda: drift(x, v, 1e-3))}
    return steps


def measure(contest: Contest, sizes: list[int], rounds: int, team: Team) -> Times:
    """Nanoseconds per vehicle-step in each round, by contestant and size."""
    fields = {count: contestants(contest, count, team) for count in sizes}
    times = defaultdict(list)
    for _ in range(rounds + 1):
        for count, steps in fields.items():
            team.barrier()
            for name, step in steps.items():
                work = NUMPY_VEHICLE_STEPS_PER_TURN if name == "numpy" else VEHICLE_STEPS_PER_TURN
                seconds = step(math.ceil(work / count))
                if name == "side by side":
                    seconds = max(team.collect(seconds)) / team.size
                times[name, count].append(1e9 * seconds / count)
    return {key: np.array(values[1:]) for key, values in times.items()}  # The first compiles.


def ratio(times: Times, slow: tuple[str, int], fast: tuple[str, int]) -> float:
    return float(np.median(times[slow] / times[fast]))


def report_rows(name: str, times: Times, sizes: list[int]) -> None:
    for count in sizes:
        one = ("one rank", count)
        medians = (f"{np.median(times[c, count]):.2f}" for c in ("one rank", "numpy", "floor"))
        gain = ratio(times, ("numpy", count), one)
        speed_ups = (f"{ratio(times, one, (c, count)):.2f}" for c in ("all ranks", "side by side"))
        common.print_row([name, f"{count:.0e}", *medians, f"{gain:.1f}", *speed_ups])


def report_targets(name: str, times: Times, ranks: int) -> None:
    one, large = ("one rank", MILLION), ("one rank", 10 * MILLION)
    if one not in times:
        return
    gain = ratio(times, ("numpy", MILLION), one)
    common.target(f"{name}, against NumPy", gain, least=20 if name == HEADLINE else 12)
    if ranks == 2:
        gain, ceiling = (ratio(times, one, (c, MILLION)) for c in ("all ranks", "side by side"))
        common.target(f"{name}, two ranks", gain, least=min(1.8, 0.95 * ceiling))
    if large in times:
        common.target(f"{name}, 1e7 against 1e6", ratio(times, large, one), most=1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sizes", type=float, nargs="+", default=[MILLION / 10, MILLION, 10 * MILLION]
    )
    parser.add_argument("--rounds", type=int, default=common.sized(9, 1))
    parser.add_argument(
        "--only", default=common.sized("", "own V"), help="only the rows whose name contains this"
    )
    options = parser.parse_args()
    sizes, team, results = list(map(int, options.sizes)), launch.join(), {}
    if team.leads:
        print(common.machine(team))
        columns = ["ns", "NumPy ns", "floor ns", "× NumPy", f"{team.size} ranks", "ceiling"]
        common.print_header(["case", "N", *columns])
    for name in filter(lambda name: options.only in name, CONTESTS):
        results[name] = measure(CONTESTS[name], sizes, options.rounds, team)
        if team.leads:
            report_rows(name, results[name], sizes)
    if team.leads:
        print()
        for name, times in results.items():
            report_targets(name, times, team.size)


if __name__ == "__main__":
    main()
