"""What the benchmarks share: the paper's case, timing, and reporting."""

import math
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from reference import Reference

from mpi_traffic import Case, load_case
from mpi_traffic.io.result import versions
from mpi_traffic.kinetic.solver import KineticSolver
from mpi_traffic.macro.solver import MacroSolver
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.stepping import Stopwatch

RUN = Path(__file__).resolve().parent.parent / "run"
KINDS = ("optimal-speed", "follow-the-leader", "headway")
SAMPLINGS = ("cell", "kinetic")
# So that none can rot, tests/test_benchmarks.py runs every file here that has a `__main__` block,
# with BENCHMARK_TINY=1, in an empty folder, and demands exit status 0. It gives no arguments, and
# takes the number of ranks from the first `./run [-n RANKS] python` in the file's docstring.
# A benchmark passes its sizes through `sized`, so that it then takes ten seconds or so and still
# goes through all its code. The figures of such a run mean nothing.
TINY = os.environ.get("BENCHMARK_TINY") == "1"
Size = TypeVar("Size")


def sized(full: Size, tiny: Size) -> Size:
    return tiny if TINY else full


def paper_case(
    kind: str, sampling: str, count: int, settings: dict[str, Any] | None = None
) -> Case:
    """The paper's data with η = 0.01, a = λ = 0.5, and ε such that Δt is 10⁻³ or a little less."""
    state = "headway" if kind == "headway" else "speed"
    document = {
        "model": {
            "kind": kind,
            "epsilon": 1e-3 if sampling == "cell" else 5e-6,
            "a" if kind == "optimal-speed" else "lambda": 0.5,
        },
        "kernel": {"eta": 0.01},
        "initial": {"breaks": [0], "density": [0.8, 0.2], state: [0.5, 0.6], "spread": [0.5, 0.4]},
        "particles": {"count": count, "sampling": sampling},
        "macro": [],
        "time": {"end": 1.0},
    }
    return load_case(document, settings)


def reference_for(case: Case, **formulas: Any) -> Reference:
    assert case.model.kind and case.model.epsilon and case.particles
    return Reference(
        kind=case.model.kind,
        sampling=case.particles.sampling,
        count=case.particles.count,
        epsilon=case.model.epsilon,
        parameter=case.parameter,
        eta=case.look_ahead.eta,
        dx=case.particle_grid.dx,
        seed=case.particles.seed,
        **formulas,
    )


def particles(case: Case, team: Team | None = None, until: float = 0.0) -> ParticleSolver:
    solver = ParticleSolver(case.particle_model.problem, team or Team(None), Stopwatch())
    while solver.time < until:
        solver.step(until, 1000)
    return solver


def take_steps(solver: ParticleSolver, steps: int) -> None:
    """As a run does, many in one call."""
    while steps:
        steps -= solver.step(math.inf, steps)


def seconds_per_step(solver: ParticleSolver, steps: int) -> float:
    return seconds_per_call(lambda: take_steps(solver, steps)) / steps


def kinetic_grid(case: Case, until: float = 0.0) -> KineticSolver:
    """The solver of a case's first model, which is `kinetic`."""
    solver = KineticSolver(case.macro_models[0].problem, Team(None), Stopwatch())
    while solver.time < until:
        solver.step(until)
    return solver


def finite_volumes(case: Case) -> MacroSolver:
    """The solver of a case's first model, at the start."""
    return case.macro_models[0].solver(Team(None), Stopwatch())


def seconds_per_call(call: Callable[[], object], repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def machine(team: Team) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{len(names)} × {names[0] if names else platform.machine()}; {versions(team)}"


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(names: Sequence[str]) -> None:
    print()
    print_row(names)
    print_row("---" for _ in names)


def target(what: str, measured: float, least: float = 0.0, most: float = float("inf")) -> None:
    bound = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= measured <= most else "MISSED"
    verdict = sized(verdict, "not judged in a tiny run")
    print(f"{verdict}: {what}: {measured:.3g} (target: {bound})", flush=True)
