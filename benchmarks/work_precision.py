"""Error against time for each scheme on `lwr`, and for PyClaw where it can be imported.

    ./run python benchmarks/work_precision.py [PICTURE]

V = 1 − ρ on the ring [−1, 1] until t = 0.2, from a smooth wave and from two jumps. Errors are L1,
against exact cell averages. A time is the processor time of the steps alone, the least of several
rounds in which all solvers take turns; setting up is given apart. PyClaw has its default time
steps, and Fortran kernels. It may lie in another environment: name that in PYTHONPATH.
"""

import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np

from mpi_traffic import load_case
from mpi_traffic.analysis import drawing
from mpi_traffic.arrays import Reals
from mpi_traffic.parallel.team import Team

END, WANTED, ROUNDS = 0.2, 1e-9, common.sized(5, 1)
FEW_CELLS = common.sized((50, 100, 200, 400, 800, 1600, 3200), (50, 200, 800))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


def wave(edges: Reals, t: float) -> Reals:
    """By Newton's method along the characteristics, which cross only at t = 0.398."""
    x = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
    foot = x.copy()
    for _ in range(20):
        missed = foot - 0.8 * t * np.sin(np.pi * foot) - x
        foot -= missed / (1 - 0.8 * np.pi * t * np.cos(np.pi * foot))
    return (0.5 + 0.4 * np.sin(np.pi * foot)) @ WEIGHTS / 2


def jumps(edges: Reals, t: float) -> Reals:
    """0.7 | 0.1: a fan from x = 0, and a shock at speed 0.2 from x = −1. By the mass up to x."""
    fan = edges.clip(-0.4 * t, 0.8 * t)
    mass = 0.1 * edges + 0.6 * edges.clip(-1 + 0.2 * t, -0.4 * t)
    mass += 0.4 * fan - fan**2 / (4 * t) if t else 0.0
    return np.diff(mass) / np.diff(edges)


class Problem(NamedTuple):
    initial: dict
    exact: Callable[[Reals, float], Reals]


PROBLEMS = {
    "A smooth wave": Problem({"density": "0.5 + 0.4*sin(pi*x)"}, wave),
    "A shock and a fan": Problem({"breaks": [0], "density": [0.7, 0.1]}, jumps),
}
# What takes the steps, and what then gives the density.
Prepared = tuple[Callable[[], object], Callable[[], Reals]]


def ours(scheme: str, problem: Problem, cells: int) -> Prepared:
    document = {
        "model": {"speed": "1 - rho"},
        "initial": problem.initial,
        "macro": [{"model": "lwr", "scheme": scheme, "dx": 2 / cells}],
        "time": {"end": END},
    }
    solver = common.finite_volumes(load_case(document))

    def run() -> None:
        while solver.time < END:
            solver.step(END, 10**9)

    return run, lambda: solver.profiles()["density"]


def pyclaw(kind: str, problem: Problem, cells: int) -> Prepared:
    from clawpack import pyclaw as claw
    from clawpack import riemann

    if kind == "classic":
        solver = claw.ClawSolver1D(riemann.traffic_1D)
        solver.limiters = claw.limiters.tvd.MC
    else:
        solver = claw.SharpClawSolver1D(riemann.traffic_1D)
    solver.bc_lower[0] = solver.bc_upper[0] = claw.BC.periodic
    domain = claw.Domain(claw.Dimension(-1.0, 1.0, cells, name="x"))
    state = claw.State(domain, 1)
    state.q[0] = problem.exact(np.linspace(-1, 1, cells + 1), 0.0)
    state.problem_data |= {"efix": True, "umax": 1.0}
    solution = claw.Solution(state, domain)
    solver.setup(solution)
    solver.dt_initial = solver.dt = solver.cfl_desired * (2 / cells) / 0.8  # So none is rejected.
    return lambda: solver.evolve_to_time(solution, END), lambda: solution.state.q[0].copy()


def contestants() -> dict[str, tuple[Callable[[Problem, int], Prepared], tuple[int, ...]]]:
    many = (*FEW_CELLS, *common.sized((6400, 12800), ()))
    found = {
        "upwind": (partial(ours, "upwind"), many),
        "muscl": (partial(ours, "muscl"), many),
        "weno": (partial(ours, "weno"), FEW_CELLS),
    }
    if not importlib.util.find_spec("clawpack"):
        print("PyClaw is not installed, so it does not take part")
        return dict(found)
    return {
        **found,
        "PyClaw classic": (partial(pyclaw, "classic"), many),
        "PyClaw SharpClaw": (partial(pyclaw, "sharpclaw"), FEW_CELLS),
    }


def measure(prepare: Callable[[Problem, int], Prepared], problem: Problem, cells: int) -> Reals:
    """The error, and the seconds to step and to set up."""
    start = time.process_time()
    run, density = prepare(problem, cells)
    ready = time.process_time()
    run()
    seconds = time.process_time() - ready
    error = 2 * np.abs(density() - problem.exact(np.linspace(-1, 1, cells + 1), END)).mean()
    return np.array([error, seconds, ready - start])


def seconds_for(error: float, rows: Reals) -> float:
    """Interpolated between the two grids that enclose the error; NaN if none do."""
    errors, seconds = np.log(rows[::-1, :2].T)
    return float(np.exp(np.interp(np.log(error), errors, seconds, left=np.nan, right=np.nan)))


def main(picture: Path) -> None:
    print(common.machine(Team(None)))
    solvers = contestants()
    figure, (panels,) = drawing.panels(1, len(PROBLEMS))
    found = {}
    for panel, (title, problem) in zip(panels, PROBLEMS.items(), strict=True):
        rounds = [
            {
                name: [measure(run, problem, n) for n in grids]
                for name, (run, grids) in solvers.items()
            }
            for _ in range(ROUNDS)
        ]
        found[title] = {name: np.min([one[name] for one in rounds], axis=0) for name in solvers}
        common.print_header([title, "cells", "L1 error", "steps, ms", "setting up, ms"])
        for colour, (name, rows) in zip(drawing.COLOURS, found[title].items(), strict=False):
            for cells, (error, steps, setting_up) in zip(solvers[name][1], rows, strict=True):
                common.print_row(
                    [name, cells, f"{error:.1e}", f"{1e3 * steps:.2f}", f"{1e3 * setting_up:.1f}"]
                )
            style = "s--" if "PyClaw" in name else "o-"
            panel.loglog(rows[:, 1], rows[:, 0], style, color=colour, label=name, markersize=3)
        panel.set(title=title, xlabel="time of the steps, s", ylabel="L1 error")
        panel.grid(alpha=0.3)
    panels[-1].legend(fontsize="small")
    figure.savefig(picture, dpi=100)
    smooth = found["A smooth wave"]
    needed = {name: seconds_for(WANTED, smooth[name]) for name in smooth}
    print(f"\nweno reaches {WANTED:g} in {1e3 * needed['weno']:.2g} ms; the picture is {picture}")
    if peer := needed.get("PyClaw SharpClaw"):
        common.target(f"that over SharpClaw's {1e3 * peer:.2g} ms", needed["weno"] / peer, most=1)


if __name__ == "__main__":
    path = Path(sys.argv[1] if sys.argv[1:] else "work-precision.png").resolve()
    with tempfile.TemporaryDirectory() as scratch:  # PyClaw leaves a log where it is imported.
        os.chdir(scratch)
        main(path)
