"""Each claim, put as a test on measured numbers. The same thresholds serve all figures."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mpi_traffic.analysis.distances import l1
from mpi_traffic.analysis.expectations import AGREEMENT
from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import parse_formula
from mpi_traffic.problem import state
from mpi_traffic.studies.paper.finished import Run

# A jam is over this many times the initial maximum, and a point is this many output bins wide.
JAM, POINT_BINS = 2, 3
# A variation this small does not show in a picture or in the report's three decimals.
VISIBLE = 5e-4
CRITERIA = (
    f"Particles *agree* with a model if their L1 distance in density at the end time is at most "
    f"{AGREEMENT:g} times the noise of as many independent vehicles. They *approach* it if the "
    "last run agrees and the distance never rises by more than the noise. Where ARZ is solved by "
    f"two schemes, the nearer one counts. A *jam* is where the density is over {JAM} times its "
    f"initial maximum, and it is *at a point* if most of it lies in {POINT_BINS} output bins."
)
MODEL_1, MODEL_3 = "nonlocal-flux", "nonlocal-speed"


class Verdict(NamedTuple):
    claim: str
    measured: str
    noise: str
    holds: bool


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.3f}" for number in numbers)


def _distance(run: Run, model: str | None) -> float:
    return run.distances()[model] if model else min(run.distances().values())


def _agrees(run: Run, model: str | None) -> bool:
    return _distance(run, model) <= AGREEMENT * run.noise()


def _by_distance(claim: str, runs: Sequence[Run], model: str | None, holds: bool) -> Verdict:
    distances = [_distance(run, model) for run in runs]
    return Verdict(claim, f"L1 {_listed(distances)}", _listed([r.noise() for r in runs]), holds)


def agree(claim: str, runs: Sequence[Run], model: str | None = None) -> Verdict:
    return _by_distance(claim, runs, model, all(_agrees(run, model) for run in runs))


def disagree(claim: str, runs: Sequence[Run], model: str | None = None) -> Verdict:
    return _by_distance(claim, runs, model, not any(_agrees(run, model) for run in runs))


def approach(claim: str, runs: Sequence[Run], model: str | None = None) -> Verdict:
    rises = any(
        _distance(later, model) > _distance(earlier, model) + later.noise()
        for earlier, later in itertools.pairwise(runs)
    )
    return _by_distance(claim, runs, model, _agrees(runs[-1], model) and not rises)


def prefer(claim: str, run: Run, near: str, far: str) -> Verdict:
    distances = run.distances()
    measured = f"L1 {distances[near]:.3f} against {distances[far]:.3f}"
    holds = _agrees(run, near) and distances[near] < distances[far]
    return Verdict(claim, measured, _listed([run.noise()]), holds)


def wiggle(density: Reals) -> float:
    """The total variation beyond that of a monotone profile with the same ends."""
    return float(np.abs(np.diff(density)).sum() - abs(density[-1] - density[0]))


def oscillations(runs: Sequence[Run]) -> list[Verdict]:
    halves = [np.array_split(data["density"].values, 2) for data in runs[0].models().values()]
    rear, front = ([wiggle(half) for half in side] for side in zip(*halves, strict=True))
    what = "excess variation of Models 1, 2, 3:"
    most, least = rear[0] > max(rear[1:]) + VISIBLE, front[0] < min(front[1:]) + VISIBLE
    return [
        Verdict("Model 1 oscillates most at the rear jump", f"{what} {_listed(rear)}", "", most),
        Verdict(
            "No model oscillates less than Model 1 at the front",
            f"{what} {_listed(front)}",
            "",
            least,
        ),
    ]


def initial_condition(runs: Sequence[Run]) -> list[Verdict]:
    distance, noise = runs[0].distances(0)[MODEL_1], runs[0].noise(0)
    claim, holds = "The particles sample the initial density", distance <= AGREEMENT * noise
    return [Verdict(claim, f"L1 {distance:.3f}", _listed([noise]), holds)]


def falling_epsilon(runs: Sequence[Run]) -> list[Verdict]:
    return [approach("The particles approach Model 1 as ε falls", runs, MODEL_1)]


def growing_eta(runs: Sequence[Run]) -> list[Verdict]:
    small, large = (_distance(run, MODEL_1) for run in runs)
    claim = "A larger η damps the oscillations about Model 1, by more than the noise"
    return [_by_distance(claim, runs, MODEL_1, large < small - runs[1].noise())]


def slow_relaxation(runs: Sequence[Run]) -> list[Verdict]:
    return [disagree("The particles disagree with Model 1 when a = ε", runs, MODEL_1)]


def arz_at_small_eta(runs: Sequence[Run]) -> list[Verdict]:
    return [approach("At small η the particles approach ARZ as ε falls", runs)]


def arz_at_large_eta(runs: Sequence[Run]) -> list[Verdict]:
    first, second = (run.particles()["density"].values for run in runs)
    apart = l1(first, second, runs[0].case.road.length)
    noise = math.hypot(*(run.noise() for run in runs))
    claim = "At large η the two runs agree with each other"
    return [
        Verdict(claim, f"L1 {apart:.3f}", _listed([noise]), apart <= AGREEMENT * noise),
        disagree("At large η neither agrees with ARZ", runs),
    ]


def headway_limit(runs: Sequence[Run]) -> list[Verdict]:
    closer = _distance(runs[1], None) < _distance(runs[0], None) - runs[1].noise()
    claim = "For λ = 0.1 the particles come closer to the ARZ-like model as ε falls"
    return [
        _by_distance(claim, runs[:2], None, closer),
        agree("At ε = 0.01 they agree with it", runs[1:2]),
        disagree("For λ = 10 they disagree with it", runs[2:]),
    ]


def speed_functions() -> tuple[Reals, Reals, Reals]:
    """ρ, the optimal speed there, and the speed at the headway 1/ρ."""
    rho = np.linspace(1e-9, 1, 201)
    optimal = parse_formula(state.SPEED_OF_DENSITY, ("rho",)).at(rho)
    return rho, optimal, parse_formula(state.SPEED_OF_HEADWAY, ("s",)).at(1 / rho)


def same_trend(_: Sequence[Run]) -> list[Verdict]:
    first, second = speed_functions()[1:]
    falling = bool((np.diff([first, second]) < 0).all())
    measured = f"largest difference on [0, 1]: {np.abs(first - second).max():.3f}"
    return [Verdict("Both speed functions fall as the density grows", measured, "", falling)]


def _peak(data: xr.Dataset) -> float:
    return float(data["density"].idxmax())


def pile_up(runs: Sequence[Run]) -> list[Verdict]:
    (run,) = runs
    start, end = run.particles(0), run.particles()
    jam = end["density"].where(end["density"] > JAM * start["density"].max(), 0).values
    share = np.convolve(jam, np.ones(POINT_BINS)).max() / max(jam.sum(), 1e-300)
    pile = f"peak density {jam.max():.1f}, with {share:.0%} of the jam in {POINT_BINS} bins"
    rear, jump = float(end["x"].values[jam > 0].min(initial=np.inf)), run.case.initial.breaks[0]
    queue = f"the jam begins at x = {rear:.3f}, the jump was at {jump:g}"
    agreement = agree("The macroscopic model agrees with the particles", runs)
    peaks = f"peak at x = {_peak(end):.3f} against {_listed([*map(_peak, run.models().values())])}"
    return [
        Verdict("The density piles up at a point", pile, "", bool(share > 0.5)),
        Verdict("No queue travels backwards", queue, "", rear > jump),
        agreement._replace(measured=f"{agreement.measured}; {peaks}"),
    ]


def sampling_decides(runs: Sequence[Run]) -> list[Verdict]:
    cell, kinetic = runs
    return [
        prefer("`cell` sampling gives Model 3 rather than Model 1", cell, MODEL_3, MODEL_1),
        prefer("`kinetic` sampling gives Model 1 rather than Model 3", kinetic, MODEL_1, MODEL_3),
    ]


def scaled_pressure(runs: Sequence[Run]) -> list[Verdict]:
    return [
        agree("Kinetic follow-the-leader gives exact ARZ with c = λB₁/2ε", runs[:1]),
        agree("The kinetic headway model gives exact ARZ with c = B₁/2ε", runs[1:]),
    ]


def nonlocal_arz(runs: Sequence[Run]) -> list[Verdict]:
    claim = "At large η, kinetic follow-the-leader gives `arz-nonlocal` rather than `arz`"
    return [prefer(claim, runs[0], "arz-nonlocal", "arz")]
