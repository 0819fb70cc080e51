"""The step beside that of version 1.1.0, then on thin cells and on an open road.

    ./run python benchmarks/gains.py

Each contestant has a process of its own. They take turns, and a ratio is the median over the
rounds. The fixed cost is that of a step with 20 vehicles in two cells. Thin cells cost more: at
Δx = 0.001 half of the vehicles change cell in each step, and they are moved one by one, as AVX2
has no instruction that packs or scatters them.
"""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import before
import common
import numpy as np

N, ROUNDS, VEHICLE_STEPS_PER_TURN = common.sized((10**6, 11, 3 * 10**7), (10**4, 1, 10**4))
EMPTY = {"road.start": -0.01, "road.end": 0.01}
# Algorithm 2 has cells of width η.
NARROWED = dict.fromkeys(["follow-the-leader, cell", "headway, cell"], "kernel.eta")
OPEN_ROAD = {
    "road.ends": "open",
    "model.speed": "(1 - rho)*(1 - 0.3*(0.4 < x < 0.6)*(t % 0.2 < 0.1))",
    "upstream": {"density": 0.8, "speed": 0.5},
    "downstream": {"density": 0.2},
    "ramp": [{"start": 0.2, "end": 0.3, "flow": "0.05*(1 - rho)"}],
    "output.detectors": [0.0],
}
Environment = dict[str, str]
Entry = tuple[Environment, int, dict[str, Any]]  # a version, a number of vehicles, settings


def race(kind: str, sampling: str, entries: Mapping[str, Entry]) -> dict[str, np.ndarray]:
    """Nanoseconds per vehicle-step in each round."""
    with contextlib.ExitStack() as held:
        timers = [held.enter_context(before.stepper(entry[0])) for entry in entries.values()]
        rounds = []
        for _ in range(ROUNDS + 1):
            row = []
            for timer, (_, count, settings) in zip(timers, entries.values(), strict=True):
                steps = min(VEHICLE_STEPS_PER_TURN // count, 1000)
                seconds, vehicles = timer(kind, sampling, count, settings, steps)
                row.append(1e9 * seconds / vehicles)
            rounds.append(row)
    return dict(zip(entries, np.array(rounds[1:]).T, strict=True))


def main(old: Environment, new: Environment) -> None:
    columns = ["ns", "× before", "fixed µs", "of before", "Δx = 0.001", "N = 10⁵"]
    common.print_header(["N = 10⁶", *columns])
    targets = []
    names = [f"{kind}, {sampling}" for kind in common.KINDS for sampling in common.SAMPLINGS]
    for name in common.sized(names, names[:1]):
        entries: dict[str, Entry] = {
            "before": (old, N, {}),
            "now": (new, N, {}),
            "fixed before": (old, 20, EMPTY),
            "fixed": (new, 20, EMPTY),
            "narrow": (new, N, {NARROWED.get(name, "particles.dx"): 0.001}),
            "few": (new, N // 10, {}),
        }
        if name == "optimal-speed, cell":
            entries["open"] = (new, N, OPEN_ROAD)
            entries["ring"] = (new, N, {"model.speed": "1 - rho"})
        times = race(*name.split(", "), entries)
        pairs = [("before", "now"), ("fixed", "fixed before"), ("narrow", "now"), ("few", "now")]
        gain, fixed, narrow, few = (np.median(times[a] / times[b]) for a, b in pairs)
        now, microseconds = np.median(times["now"]), np.median(times["fixed"]) * 20 / 1000
        figures = (now, gain, microseconds, fixed, narrow, few)
        common.print_row([name, *(f"{figure:.3g}" for figure in figures)])
        targets += [
            (f"{name}, against before", gain, 1),
            (f"{name}, fixed cost over that before", fixed, 0, 1),
            (f"{name}, thin cells over thick", max(narrow, few), 0, 1.5),
        ]
        if "open" in times:
            dearer = np.median(times["open"] / times["ring"])
            targets.append(("open road over ring", dearer, 0, 1.3))
    print()
    for line in targets:
        common.target(*line)


if __name__ == "__main__":
    # All on one core: two cores of a virtual machine can differ by a third for minutes.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with before.versions() as found:
        main(found["before"], found["now"])
