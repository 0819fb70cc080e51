"""What the look-ahead costs: each non-local law beside `lwr`, on one core.

    ./run python benchmarks/look_ahead.py

V = 1 − ρ and ρ₀ = 0.5 + 0.4 sin πx on [−1, 1], with η = 0.3. The solvers take turns to cover the
same span of time, so shorter steps count against a law. Ratios are medians over the rounds.
"""

import time

import common
import numpy as np

from mpi_traffic import load_case
from mpi_traffic.macro.solver import MacroSolver
from mpi_traffic.parallel.team import Team

LAWS = ("nonlocal-flux", "nonlocal-density", "nonlocal-speed", "arrhenius")
BUILT_IN, FORMULA = ("constant", "linear", "quadratic"), "exp(-3*y/eta)"
CELLS, ROUNDS = common.sized((20_000, 9), (1000, 1))
SPAN = 1e-3  # 25 steps of `muscl`


def started(
    model: str, shape: str, cells: int = CELLS, eta: float = 0.3, **macro: str
) -> MacroSolver:
    document = {
        "model": {"speed": "1 - rho"},
        "kernel": {"eta": eta, "shape": shape},
        "initial": {"density": "0.5 + 0.4*sin(pi*x)"},
        "macro": [{"model": model, "dx": 2 / cells, **macro}],
        "time": {"end": 1},
    }
    solver = common.finite_volumes(load_case(document))
    solver.step(1)
    return solver


def span_seconds(solver: MacroSolver) -> float:
    until, start = solver.time + SPAN, time.process_time()
    while solver.time < until:
        solver.step(until, 1000)
    return time.process_time() - start


def step_seconds(solver: MacroSolver, steps: int = 10) -> float:
    start = time.process_time()
    taken = solver.step(1, steps)
    return (time.process_time() - start) / taken


def beside_lwr(scheme: str) -> None:
    local = started("lwr", "linear", scheme=scheme)
    common.print_header([f"`{scheme}`, times `lwr`", *BUILT_IN, FORMULA])
    table = []
    for law in common.sized(LAWS, LAWS[2:3]):
        solvers = [local, *(started(law, shape, scheme=scheme) for shape in (*BUILT_IN, FORMULA))]
        seconds = np.array([[span_seconds(solver) for solver in solvers] for _ in range(ROUNDS)])
        table.append(np.median(seconds[:, 1:] / seconds[:, :1], axis=0))
        common.print_row([f"`{law}`", *(f"{ratio:.1f}" for ratio in table[-1])])
    print(f"\n`lwr` takes {1e9 * step_seconds(local) / CELLS:.1f} ns per cell and step")
    common.target("built-in kernels, at worst", np.array(table)[:, :-1].max(), most=5)
    common.target("a formula, at worst", np.array(table)[:, -1].max(), most=15)


def growth() -> None:
    sizes = [(CELLS, 0.003), (CELLS, 0.03), (CELLS, 0.3), (CELLS // 10, 0.3), (10 * CELLS, 0.3)]
    names = [f"{cells:,} cells, η/Δx = {eta * cells / 2:,.0f}" for cells, eta in sizes]
    common.print_header(["`nonlocal-speed`, ns per cell and step", *names])
    for shape in ("linear", FORMULA):
        solvers = [started("nonlocal-speed", shape, *size) for size in sizes]
        seconds = np.median([[step_seconds(s) for s in solvers] for _ in range(ROUNDS)], axis=0)
        per_cell = 1e9 * seconds / [cells for cells, _ in sizes]
        common.print_row([shape, *(f"{cost:.0f}" for cost in per_cell)])


if __name__ == "__main__":
    print(common.machine(Team(None)))
    beside_lwr("muscl")
    beside_lwr("weno")
    growth()
