"""A road of real size: the steps, a whole run and `prepare`, each against a plain loop.

./run python benchmarks/road.py
"""

import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import common
import numpy as np
import plain_road

from mpi_traffic import Case, load_case, prepare, simulate

REPEATS = common.sized(9, 1)
LANE_DROP = {
    "units": {"length": "m", "time": "s", "speed": "km/h", "density": "veh/km", "flow": "veh/h"},
    "parameters": {"rush": 5400},
    "model": {"top_speed": 108, "speed": "min(108, 18*(where(x < 8000, 3, 2)*140/rho - 1))"},
    "road": {"start": 0, "end": 10_000, "ends": "open"},
    "upstream": {"flow": "where(3600 < t < 7200, rush, 3000)"},
    "downstream": {"density": 0},
    "macro": [{"model": "lwr", "scheme": "upwind", "dx": 100}],
    "time": {"end": 14_400},
    "output": {"every": 300, "detectors": [500, 9000]},
}
TIMES = np.linspace(0, 14_400, 10**4, endpoint=False)
PLACES = np.linspace(0, 10_000, 10**4, endpoint=False)
DEMANDS = np.where((TIMES > 3600) & (TIMES < 7200), 5400, 3000) + 100 * np.sin(TIMES)
BY_TABLE = "min(108, 18*(lanes*140/rho - 1))"
FEATURES = {
    "a light": {
        "model.speed": f"{LANE_DROP['model']['speed']}*(1 - (2000 < x < 2200)*(t % 90 < 15))"
    },
    "two ramps": {
        "ramp": [
            {"start": 3000, "end": 3200, "flow": 300},
            {"start": 5000, "end": 5200, "share": 0.1},
        ]
    },
    "ends as if measured": {
        "parameters.rush": {"t": TIMES[::40], "value": DEMANDS[::40] / 108, "between": "linear"},
        "upstream": {"density": "rush"},
    },
    "10⁴ values in t": {"parameters.rush": {"t": TIMES, "value": DEMANDS}, "upstream.flow": "rush"},
    "10⁴ values in x": {
        "parameters.lanes": {"x": PLACES, "value": np.where(PLACES < 8000, 3, 2)},
        "model.speed": BY_TABLE,
    },
}


def lane_drop(
    model: str = "lwr", scheme: str = "upwind", dx: float = 100, more: dict | None = None
) -> Case:
    kernel = {"kernel.eta": plain_road.ETA} if model.startswith("nonlocal") else {}
    return load_case(
        LANE_DROP,
        {"macro.model": model, "macro.scheme": scheme, "macro.dx": dx} | kernel | (more or {}),
    )


def least_seconds(call: Callable[[], object], repeats: int = REPEATS) -> float:
    call()
    return min(common.seconds_per_call(call) for _ in range(repeats))


def our_steps(case: Case, repeats: int = REPEATS) -> tuple[int, float, float]:
    """Their number, their seconds, and the time spent on the road in vehicle-seconds."""
    best = np.inf
    for _ in range(repeats):
        solver, steps, began = common.finite_volumes(case), 0, time.perf_counter()
        while solver.time < case.duration:
            steps += solver.step(case.duration, 10**9)
        best = min(best, time.perf_counter() - began)
    return steps, best, solver.tally().stayed.sum() * case.scales.time


def plain(case: Case) -> Callable[[], tuple[int, float]]:
    (model,) = case.macro_models
    weights = case.look_ahead.weights(model.grid.dx) if case.kernel.eta else np.empty((2, 0))
    jam = plain_road.jams(model.grid.cells, weights.shape[1])
    return functools.partial(
        plain_road.solve, jam, model.grid.cells, weights, model.table.scheme == "muscl"
    )


def steps() -> None:
    common.print_header(
        [
            "model",
            "scheme",
            "steps",
            "ns each",
            "plain steps",
            "ns each",
            "time spent, ours / plain",
        ]
    )
    found, ratios = {}, {}
    for model in ("lwr", "nonlocal-speed"):
        for scheme in ("upwind", "muscl"):
            case = lane_drop(model, scheme)
            count, seconds, spent = our_steps(case)
            (plain_count, plain_spent), plain_seconds = plain(case)(), least_seconds(plain(case))
            each, plain_each = 1e9 * seconds / count, 1e9 * plain_seconds / plain_count
            common.print_row(
                [
                    model,
                    scheme,
                    count,
                    f"{each:.0f}",
                    plain_count,
                    f"{plain_each:.0f}",
                    f"{spent / plain_spent:.4f}",
                ]
            )
            found[model, scheme], ratios[model, scheme] = count, each / plain_each
    for (model, scheme), ratio in ratios.items():
        common.target(f"a step of {model}, {scheme}, over the plain one", ratio, most=3)
    for scheme in ("upwind", "muscl"):
        ratio = found["nonlocal-speed", scheme] / found["lwr", scheme]
        common.target(f"steps of nonlocal-speed over those of lwr, {scheme}", ratio, most=3)


def features() -> None:
    common.print_header(["lwr, upwind, with", "steps", "ns each", "over the bare lane drop"])
    count, seconds, _ = our_steps(lane_drop())
    cases = {name: lane_drop(more=settings) for name, settings in FEATURES.items()}
    cases["weno"] = lane_drop(scheme="weno")
    cases["arz, muscl"] = lane_drop(
        "arz", "muscl", more={"macro.pressure": 1, "macro.relaxation": 10}
    )
    for name, case in cases.items():
        taken, spent, _ = our_steps(case, min(3, REPEATS))
        common.print_row(
            [name, taken, f"{1e9 * spent / taken:.0f}", f"{spent / taken / (seconds / count):.2f}"]
        )


def whole_runs(folder: Path) -> None:
    fine = {"macro.dx": 25}
    loop = least_seconds(plain(lane_drop(dx=25)))
    run = least_seconds(
        lambda: simulate(load_case(LANE_DROP, fine), output=folder / "r.h5", overwrite=True),
        min(5, REPEATS),
    )
    solve, rushes = prepare(load_case(LANE_DROP, fine)), iter(range(5400, 6000))
    again = least_seconds(lambda: solve({"parameters.rush": next(rushes)}))
    print(
        f"\nAt Δx = 25 m: plain {1e3 * loop:.1f} ms, "
        f"a run {1e3 * run:.0f} ms, a prepared solve {1e3 * again:.1f} ms"
    )
    common.target("load_case and simulate over the plain loop", run / loop, most=40)
    common.target("a prepared solve over the plain loop", again / loop, most=5)
    beside_uxsim(run)


def beside_uxsim(ours: float) -> None:
    try:
        import uxsim
    except ImportError:
        print("UXsim is not installed, so it is not compared.")
        return
    began = time.perf_counter()
    world = uxsim.World(
        deltan=5,
        reaction_time=1 / (plain_road.WAVE * plain_road.LANE),
        tmax=plain_road.END,
        print_mode=0,
        save_mode=0,
        show_mode=0,
        random_seed=0,
    )
    for name, x in (("start", 0), ("drop", 8000), ("end", 10_000)):
        world.addNode(name, x, 0)
    for start, end, length, lanes in (("start", "drop", 8000, 3), ("drop", "end", 2000, 2)):
        world.addLink(
            start,
            start,
            end,
            length,
            plain_road.FREE,
            jam_density_per_lane=plain_road.LANE,
            number_of_lanes=lanes,
        )
    for start, end in ((0, 3600), (3600, 7200), (7200, plain_road.END)):
        world.adddemand("start", "end", start, end, plain_road.demand_at(float(start)))
    world.exec_simulation()
    seconds = time.perf_counter() - began
    world.analyzer.basic_analysis()
    print(
        f"UXsim {uxsim.__version__}, platoons of five: {seconds:.2f} s, "
        f"{seconds / ours:.1f} times our run; delay {world.analyzer.total_delay / 3600:.0f} veh·h"
    )


if __name__ == "__main__":
    steps()
    features()
    with tempfile.TemporaryDirectory() as place:
        whole_runs(Path(place))
