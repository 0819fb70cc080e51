"""Does drawing partners in runs change the profiles? The package against independent draws.

    ./run -n 2 python benchmarks/partner_law.py

Both run the same case over many seeds. p is the share of random regroupings of all those runs
whose means lie further apart than the two real ones: a tiny p would show a changed mean. The
noise is the L1 distance of a run from its mean, as package over reference with a 95% margin.
"""

import argparse
import math
from typing import Any, NamedTuple

import common
import numpy as np

from mpi_traffic import Case, load_case
from mpi_traffic.analysis.statistics import mean_and_margin
from mpi_traffic.parallel import launch

BINS, REGROUPINGS = 40, 2000
FIELDS = ("density", "speed")


def busy_case(kind: str, sampling: str, settings: dict[str, Any] | None = None) -> Case:
    """Cells full enough for runs, strong interactions, and a Δt that both codes can take."""
    shared = {
        "kernel.eta": 0.1,
        "model.epsilon": 1e-2 if sampling == "cell" else 1e-3,
        "particles.dt": 5e-3,
        "output.dx": 2 / BINS,
        "time.end": 0.5,
    }
    return common.paper_case(kind, sampling, 60_000, shared | (settings or {}))


def both_profiles(case: Case, seed: int) -> np.ndarray:
    """[package or reference, field, bin] at the end time."""
    case = load_case(case, {"particles.seed": seed})
    assert case.particles and case.particles.dt
    reference, end = common.reference_for(case), case.time.end
    while reference.time < end * (1 - 1e-9):
        reference.step(until=min(reference.time + case.particles.dt, end))
    found = (common.particles(case, until=end).profiles(), reference.profiles(BINS))
    return np.array([[profiles[field] for field in FIELDS] for profiles in found])


class Comparison(NamedTuple):
    p: float
    noise_ratio: float
    margin: float


def compare(ours: np.ndarray, theirs: np.ndarray) -> Comparison:
    """Of two ensembles [seed, bin] of equal size."""
    pooled, signs = np.concatenate([ours, theirs]), np.repeat([1.0, -1.0], len(ours))
    regrouped = np.random.default_rng(0).permuted(np.tile(signs, (REGROUPINGS, 1)), axis=1)
    further = np.abs(regrouped @ pooled).sum(axis=1) >= np.abs(signs @ pooled).sum()
    (a, a_margin), (b, b_margin) = (
        mean_and_margin(np.abs(runs - runs.mean(axis=0)).mean(axis=1)) for runs in (ours, theirs)
    )
    return Comparison(further.mean(), a / b, a / b * math.hypot(a_margin / a, b_margin / b))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=common.sized(200, 4))
    parser.add_argument("--first-seed", type=int, default=0, help="to try a finding afresh")
    parser.add_argument("--rows", nargs="+", help="by the names in the first column; default: all")
    options, team = parser.parse_args(), launch.join()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cases = {f"{k}, {s}": busy_case(k, s) for k in common.KINDS for s in common.SAMPLINGS}
    wide = {"particles.dx": 0.025}
    cases["optimal-speed, cell, Δx = η/4"] = busy_case("optimal-speed", "cell", wide)
    for sampling, width in {"cell": "kernel.eta", "kinetic": "particles.dx"}.items():
        short = {"particles.count": 12_000, width: 0.02}  # Runs of 4 to 9 vehicles.
        cases[f"headway, {sampling}, thin cells"] = busy_case("headway", sampling, short)
    if unknown := set(options.rows or ()) - set(cases):
        parser.error(f"--rows has {sorted(unknown)}; choose among {list(cases)}")
    if team.leads:
        common.print_header(["case", *(f"{f}: {what}" for f in FIELDS for what in ("p", "noise"))])
    for name in options.rows or common.sized(list(cases), list(cases)[-1:]):
        mine = [both_profiles(cases[name], seed) for seed in seeds[team.rank :: team.size]]
        runs = np.concatenate(team.collect(mine))
        found = [compare(runs[:, 0, k], runs[:, 1, k]) for k in range(len(FIELDS))]
        cells = [(f"{c.p:.2f}", f"{c.noise_ratio:.3f} ± {c.margin:.3f}") for c in found]
        if team.leads:
            common.print_row([name, *(cell for pair in cells for cell in pair)])


if __name__ == "__main__":
    main()
