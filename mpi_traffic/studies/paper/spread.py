"""Experiment G: Algorithm 2 follows `arz-cell`, and why an initial spread takes it further away.

The guess: vehicles at the front of a cell have hardly anyone to follow, the slow ones stay there
longest, and all behind follow them. If so, uniform traffic must lose speed too, with the front of
each cell slower than its rear; and that loss must account for the distance.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.distances import l1
from mpi_traffic.analysis.expectations import AGREEMENT
from mpi_traffic.arrays import Reals
from mpi_traffic.loading.load import load_case
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Stopwatch
from mpi_traffic.studies.paper import claims
from mpi_traffic.studies.paper.claims import Verdict
from mpi_traffic.studies.paper.finished import CELL_LIMIT, Run, Variant

LEAST_LOSS, CONTROL, PARTS, EXPLAINED = 0.01, 0.1, 10, 0.5
RULE = (
    "Uniform roads hold either side of the data of Figure 6 (ε = 10⁻³) or Figure 7, until "
    f"t = 10η. Each must lose at least {LEAST_LOSS:g} of mean speed, and the first with `kinetic` "
    f"sampling, which has no such cells, under {CONTROL:.0%} of that. At t = η/2 the front tenth "
    f"of the cells must be at least {LEAST_LOSS:g} slower than the rear tenth. `arz-cell` is then "
    "started from the speeds at which the uniform roads ended: that explains most of the distance "
    f"if it removes {EXPLAINED:.0%} of it, and all if the particles agree with it."
)
ETAS = {"figure6b": 0.01, "figure7a": 0.1}
SIDES = {"left": (0.8, 0.5, 0.5), "right": (0.2, 0.6, 0.4)}
PRINTED = {"figure6b": "arz", "figure7a": "arz", "figure8b": "arz-headway"}


def _jump(name: str, suffix: str, settings: dict[str, Any]) -> Variant:
    models = [{"model": CELL_LIMIT}, {"model": PRINTED[name]}]
    return Variant(name, suffix, {"macro": models, "particles.placement": "stratified"} | settings)


def _uniform(name: str, side: str, suffix: str = "", **settings: Any) -> Variant:
    eta, initial = ETAS[name], dict(zip(("density", "speed", "spread"), SIDES[side], strict=True))
    times = {"time.end": 10 * eta, "output.every": eta / 2, "output.dx": eta / PARTS}
    return Variant(name, side + suffix, {"macro": [], "initial": initial} | times | settings)


# This ε gives the left side as many meetings as it has in Algorithm 2.
WITHOUT_CELLS = {"particles.sampling": "kinetic", "model.epsilon": 6e-6}
RUNS = (
    *(_jump(name, "sharp", {"initial.spread": 0}) for name in PRINTED),
    *(_jump(name, "spread", {}) for name in ETAS),
    *(_uniform(name, side) for name in ETAS for side in SIDES),
    _uniform("figure6b", "left", "-kinetic", **WITHOUT_CELLS),
)


class Groups(NamedTuple):
    sharp: Sequence[Run]
    spread: Sequence[Run]
    uniform: Sequence[Run]  # two for each run with a spread
    control: Run

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Groups":
        return cls(runs[:3], runs[3:5], runs[5:9], runs[9])


def mean_speeds(run: Run) -> Reals:
    """Of all vehicles, at each time."""
    data = run.tree["particles"].dataset
    return (data["flow"].sum("x") / data["density"].sum("x")).values


def speed_within_cells(run: Run) -> Reals:
    """From rear to front, at the first snapshot after the start."""
    data = run.particles(1).fillna(0)
    flow, density = (data[name].values.reshape(-1, PARTS) for name in ("flow", "density"))
    return flow.sum(axis=0) / density.sum(axis=0)


def slowed_limit(groups: Groups, k: int) -> Reals:
    """The final density of `arz-cell`, from the speeds at which the uniform roads ended."""
    speeds = [float(mean_speeds(run)[-1]) for run in groups.uniform[2 * k : 2 * k + 2]]
    case = load_case(groups.spread[k].case, {"initial.speed": speeds, "initial.spread": 0})
    solver = case.macro_models[0].solver(Team(None), Stopwatch())
    while solver.time < case.time.end:
        solver.step(case.time.end)
    return solver.profiles()["density"]


def _listed(numbers: Sequence[float] | Reals) -> str:
    return ", ".join(f"{number:.3f}" for number in numbers)


def _without_spread(runs: Sequence[Run]) -> Verdict:
    verdict = claims.agree("With no spread, Algorithm 2 agrees with `arz-cell`", runs, CELL_LIMIT)
    printed = [run.distances()[model] for run, model in zip(runs, PRINTED.values(), strict=True)]
    return verdict._replace(measured=f"{verdict.measured}; to the printed model {_listed(printed)}")


def _on_uniform_roads(groups: Groups) -> list[Verdict]:
    *losses, control = (
        -np.diff(mean_speeds(run)[[0, -1]])[0] for run in (*groups.uniform, groups.control)
    )
    lags = [-np.diff(speed_within_cells(run)[[0, -1]])[0] for run in groups.uniform]
    return [
        Verdict(
            "With a spread, uniform traffic loses speed in Algorithm 2 alone",
            f"by {_listed(losses)}; with `kinetic` sampling by {control:.4f}",
            "",
            bool(min(losses) >= LEAST_LOSS and abs(control) < CONTROL * losses[0]),
        ),
        Verdict(
            "Meanwhile the front of a cell is slower than its rear",
            f"by {_listed(lags)}",
            "",
            bool(min(lags) >= LEAST_LOSS),
        ),
    ]


def _accounted_for(groups: Groups) -> list[Verdict]:
    before = np.array([run.distances()[CELL_LIMIT] for run in groups.spread])
    noise = np.array([run.noise() for run in groups.spread])
    after = np.array(
        [
            l1(run.particles()["density"].values, slowed_limit(groups, k), run.case.road.length)
            for k, run in enumerate(groups.spread)
        ]
    )
    return [
        Verdict(
            "That loss explains most of the distance to `arz-cell`",
            f"L1 {_listed(before)} becomes {_listed(after)}",
            _listed(noise),
            bool((after <= (1 - EXPLAINED) * before).all()),
        ),
        Verdict(
            "It explains all of it",
            f"L1 {_listed(after)}",
            _listed(noise),
            bool((after <= AGREEMENT * noise).all()),
        ),
    ]


def verdicts(runs: Sequence[Run]) -> list[Verdict]:
    groups = Groups.of(runs)
    return [_without_spread(groups.sharp), *_on_uniform_roads(groups), *_accounted_for(groups)]


def picture(runs: Sequence[Run]) -> Figure:
    groups = Groups.of(runs)
    figure, axes = drawing.panels(2, 3)
    for k, (sharp, spread, within) in enumerate(axes):
        eta = groups.spread[k].case.kernel.eta
        for panel, run, title in (
            (sharp, groups.sharp[k], "no spread"),
            (spread, groups.spread[k], "the paper's spread"),
        ):
            limit = run.models()[CELL_LIMIT]
            models = [(CELL_LIMIT, limit)]
            if panel is spread:
                slowed = limit.assign(density=("x", slowed_limit(groups, k)))
                models.append((f"{CELL_LIMIT} from the lower speeds", slowed))
            drawing.draw_profiles(panel, "density", [("particles", run.particles())], models)
            panel.set_title(f"η = {eta:g}, {title}", size=10)
        places = (np.arange(PARTS) + 0.5) / PARTS
        for n, (side, (_, start, _)) in enumerate(SIDES.items()):
            speeds, colour = speed_within_cells(groups.uniform[2 * k + n]), drawing.colour(n + 2)
            within.plot(
                places,
                speeds,
                "^s"[n] + "-",
                color=colour,
                label=f"{side} side, from u = {start:g}",
            )
            within.axhline(start, color=colour, linestyle=":")
        within.set(xlabel="place in the cell, rear to front", ylabel=drawing.LABELS["speed"])
        within.set_title("uniform roads at t = η/2", size=10)
        within.grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure
