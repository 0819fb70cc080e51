"""What classes of vehicles cost: two against one and, if a commit is named, one against that.

    ./run python benchmarks/classes.py [COMMIT]

Each figure is the least processor time of several turns, which the contenders take in rotation.
A second process with one class shows how far equal code differs on this machine.
"""

import contextlib
import os
import sys
from typing import Any

import before
import common

# A request is a case and a number of steps. The answer is the processor time of one, and the
# memory that the solver holds.
STEPPER = """
import json, math, sys, time, tracemalloc
from mpi_traffic import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Stopwatch

def take(steps):
    while steps:
        steps -= solver.step(1e3, steps)

def begin():
    return model.solver(Team(None), Stopwatch())

case = None
for line in sys.stdin:
    wanted, steps = json.loads(line)
    if wanted != case:
        case, model = wanted, load_case(wanted).models[0]
        solver = begin()
        take(2)
        tracemalloc.start()
        solver = begin()
        take(2)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    start = time.process_time()
    take(steps)
    print((time.process_time() - start) / steps, held, flush=True)
"""
ONE = {
    "model": {"kind": "optimal-speed", "epsilon": 1e-3, "a": 0.5, "speed": "1 - rho**2"},
    "kernel": {"eta": 0.01},
    "initial": {"density": "0.4 + 0.2*sin(pi*x)"},
    "macro": [],
    "time": {"end": 1},
}
TRUCKS = {"name": "trucks", "share": 0.2, "size": 2, "speed": "0.6*(1 - rho**2)"}
TURNS = common.sized(30, 1)


def particles(sampling: str, count: int) -> dict[str, Any]:
    return {"particles": {"count": common.sized(count, 1000), "sampling": sampling}}


def model(name: str, scheme: str) -> dict[str, Any]:
    return {"macro": [{"model": name, "scheme": scheme, "dx": common.sized(2e-4, 0.01)}]}


# Each with the steps of a turn, and the most that two classes may cost.
SOLVERS = {
    "10⁶ cell particles": (particles("cell", 10**6), 40, 1.5),
    "10⁷ cell particles": (particles("cell", 10**7), 4, 1.5),
    "10⁶ kinetic particles": (particles("kinetic", 10**6), 40, 1.5),
    "Model 1, muscl": (model("nonlocal-flux", "muscl"), 200, 2.3),
    "Model 2, upwind": (model("nonlocal-density", "upwind"), 600, 2.3),
    "Model 3, muscl": (model("nonlocal-speed", "muscl"), 200, 2.3),
    "Model 3, weno": (model("nonlocal-speed", "weno"), 30, 2.3),
    "kinetic grid": ({"macro": [{"model": "kinetic", "dx": common.sized(2e-3, 0.01)}]}, 20, 2.3),
}


def main(commit: str | None) -> None:
    with contextlib.ExitStack() as held:
        environments = {name: dict(os.environ) for name in ("one", "two", "one again")}
        if commit:
            environments["before"] = held.enter_context(before.versions(commit))["before"]
        steppers = {
            n: held.enter_context(before.stepper(e, STEPPER)) for n, e in environments.items()
        }
        for name, (keys, steps, most) in list(SOLVERS.items())[:: common.sized(1, 5)]:
            cases = dict.fromkeys(steppers, ONE | keys)
            cases["two"] = ONE | keys | {"class": [{"name": "cars"}, TRUCKS]}
            turns = [{n: steppers[n](cases[n], steps) for n in steppers} for _ in range(TURNS)]
            best = {n: min(turn[n] for turn in turns) for n in steppers}
            common.target(
                f"{name}, a step of two classes", best["two"][0] / best["one"][0], most=most
            )
            print(f"  one class against itself: {best['one again'][0] / best['one'][0]:.3g}")
            if commit:
                print(f"  bytes more than at {commit}: {best['one'][1] - best['before'][1]:,.0f}")
                for what, now, then in zip(
                    ("a step", "memory"), best["one"], best["before"], strict=True
                ):
                    common.target(
                        f"{name}, {what} of one class against {commit}", now / then, most=1
                    )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
