"""The kinetic equation on a grid: its cost as ε falls, and its cost and answer beside particles.

./run python benchmarks/kinetic.py [stiffness] [accuracy] [agreement] [sampler]

Without a word it runs the first two. Times are CPU times of one rank, with compiling left out.
"""

import argparse
import functools
import time
from collections.abc import Callable
from typing import Any

from common import (
    KINDS,
    kinetic_grid,
    machine,
    paper_case,
    particles,
    print_header,
    print_row,
    sized,
    target,
)

from mpi_traffic import Case, load_case
from mpi_traffic.analysis.distances import averaged, l1, noise_level
from mpi_traffic.arrays import Reals
from mpi_traffic.loading.first_defaults import with_first_defaults
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Stopwatch

BINS, LENGTH, GOAL = 200, 2.0, 0.003
END = sized(1.0, 0.02)
GRIDS = [
    (100, 11),
    (150, 11),
    (200, 11),
    (200, 16),
    (200, 21),
    (300, 21),
    (400, 21),
    (400, 31),
    (600, 41),
]
FINE = sized((2000, 81), (200, 11))
MILLION = sized(10**6, 10**3)
MOST_VEHICLES = 40 * MILLION


def case_of(kind: str, eta: float, settings: dict[str, Any], count: int = 1) -> Case:
    shared = {"kernel.eta": eta, "model.epsilon": 1e-3, "particles.placement": "stratified"}
    return paper_case(kind, "kinetic", count, shared | settings)


def grid_case(kind: str, eta: float, cells: int, states: int, epsilon: float = 1e-3) -> Case:
    table = {"model": "kinetic", "dx": LENGTH / cells, "states": states}
    return case_of(kind, eta, {"macro": [table], "model.epsilon": epsilon})


def timed(solve: Callable[..., Any], case: Case, repeats: int = 1) -> tuple[Reals, float]:
    """The density at the end on the output bins, and the least time that it took."""
    solve(load_case(case, {"particles.count": 1000}), until=1e-3).profiles()
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        density = solve(case, until=END).profiles()["density"]
        seconds.append(time.process_time() - start)
    return averaged(density, BINS), min(seconds)


@functools.cache
def reference(kind: str, eta: float) -> Reals:
    return timed(kinetic_grid, grid_case(kind, eta, *FINE))[0]


def model_1(eta: float) -> Reals:
    case = case_of(KINDS[0], eta, {"macro": [{"model": "nonlocal-flux"}]})
    solver = case.macro_models[0].solver(Team(None), Stopwatch())
    while solver.time < END:
        solver.step(END)
    return solver.profiles()["density"]


def stiffness() -> None:
    for eta in (0.01, 0.1):
        mild, stiff = (
            timed(kinetic_grid, grid_case(KINDS[0], eta, 1000, 41, epsilon), repeats=2)
            for epsilon in (1e-2, 1e-9)
        )
        print(f"\nη = {eta}: {mild[1]:.2f} s at ε = 1e-2, {stiff[1]:.2f} s at ε = 1e-9")
        target("time at ε = 1e-9 over that at 1e-2", stiff[1] / mild[1], most=2)
        target("L1 to Model 1 at ε = 1e-9", l1(stiff[0], model_1(eta), LENGTH), most=0.004)


def accuracy(kind: str = KINDS[0], eta: float = 0.1) -> None:
    """Each is refined until it is within the goal of the fine grid. Its last run counts."""
    exact = reference(kind, eta)
    print_header([f"{kind}, η = {eta}", "L1", "Seconds"])
    for cells, states in GRIDS:
        density, on_grid = timed(kinetic_grid, grid_case(kind, eta, cells, states), repeats=3)
        grid_error = l1(density, exact, LENGTH)
        print_row([f"grid, {cells} × {states}", f"{grid_error:.4f}", f"{on_grid:.3f}"])
        if grid_error <= GOAL:
            break
    count, error = MILLION, 1.0
    while error > GOAL and count <= MOST_VEHICLES:
        density, sampled = timed(particles, case_of(kind, eta, {}, count))
        error = l1(density, exact, LENGTH)
        print_row([f"{count:,} particles", f"{error:.4f}", f"{sampled:.1f}"])
        count = round(10 * count * max(1.2, (error / GOAL) ** 2) / MILLION) * MILLION // 10
    target("the larger of the two errors", max(error, grid_error), most=GOAL)
    target("time of the particles over that of the grid", sampled / on_grid, least=30)


def agreement() -> None:
    """Both at their defaults."""
    print()
    for kind in sized(KINDS, KINDS[:1]):
        for eta in (0.01, 0.1):
            case = case_of(kind, eta, {"macro": [{"model": "kinetic"}]}, 10 * MILLION)
            distance = l1(timed(particles, case)[0], timed(kinetic_grid, case)[0], LENGTH)
            target(f"{kind}, η = {eta}: L1 from 10⁷ particles to the grid", distance, most=0.005)


def sampler() -> None:
    """The distance to the fine grid holds the noise too, so it bounds the sampler's own error."""
    print_header(["η = 0.1, N = 4·10⁶", "Defaults", "Those of 1.0.0", "Noise of 10⁶"])
    for kind in sized(KINDS, KINDS[:1]):
        case, exact = case_of(kind, 0.1, {}, 4 * MILLION), reference(kind, 0.1)
        found = (timed(particles, chosen)[0] for chosen in (case, with_first_defaults(case)))
        errors = [l1(density, exact, LENGTH) for density in found]
        print_row([kind, *(f"{e:.4f}" for e in (*errors, noise_level(exact, LENGTH, 10**6)))])


def main() -> None:
    parts = {part.__name__: part for part in (stiffness, accuracy, agreement, sampler)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=sized(["stiffness", "accuracy"], list(parts)))
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"{min(unknown)} is not known; use {', '.join(parts)}")
    print(machine(Team(None)))
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
