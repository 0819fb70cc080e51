"""Experiments D and E: how fast the kinetic equation nears its limits, free of noise."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.distances import l1, noise_level
from mpi_traffic.analysis.statistics import fit_power_law
from mpi_traffic.arrays import Reals
from mpi_traffic.studies.paper.claims import MODEL_1, Verdict
from mpi_traffic.studies.paper.finished import Run, Variant

# An order is 1 if the fitted one is this near it.
ORDER_TOLERANCE = 0.15
# A distance counts if it is this many times that between the two schemes in the limit.
ABOVE_FLOOR = 3
SMALL_ETA, VEHICLES, CLOSER = 0.1, 10**6, 2
SLOPE, LAMBDA = 0.5, 0.1

EPSILON_RULE = (
    f"The order fitted over all ε must be within {ORDER_TOLERANCE:g} of 1, and every distance at "
    f"least {ABOVE_FLOOR} times the floor: the distance between the two schemes at ε = 10⁻¹²."
)
ETA_RULE = (
    f"ε = λη²/12c keeps the slope at c = {SLOPE:g}. The order fitted over η ≤ {SMALL_ETA:g} must "
    f"be within {ORDER_TOLERANCE:g} of 1. `arz-nonlocal` takes over if `arz` is further away than "
    f"the noise of {VEHICLES:,} vehicles at some η, and wherever it is, `arz-nonlocal` is at least "
    f"{CLOSER} times nearer."
)
FALLING_EPSILON = tuple(
    Variant("kinetic-epsilon", f"{epsilon:.0e}", {"model.epsilon": epsilon})
    for epsilon in (1e-4, 1e-5, 1e-6, 1e-7, 1e-12)
)
FALLING_ETA = tuple(
    Variant(
        "kinetic-eta",
        f"{eta:g}",
        {"kernel.eta": eta, "model.epsilon": LAMBDA * eta**2 / 12 / SLOPE},
    )
    for eta in (0.4, 0.2, 0.1, 0.05, 0.025, 0.0125)
)


def _distances(runs: Sequence[Run], model: str) -> Reals:
    ends = [(run.models(), run.case.road.length) for run in runs]
    return np.array(
        [l1(end["kinetic"]["density"].values, end[model]["density"].values, L) for end, L in ends]
    )


def _epsilons(runs: Sequence[Run]) -> Reals:
    return np.array([run.case.model.epsilon for run in runs])


def _etas(runs: Sequence[Run]) -> Reals:
    return np.array([run.case.kernel.eta for run in runs])


def _noise(run: Run) -> float:
    bins = run.case.output_grid.cells
    return noise_level(
        np.full(bins, run.case.mass / run.case.road.length), run.case.road.length, VEHICLES
    )


def _listed(numbers: Reals) -> str:
    return ", ".join(f"{number:.2g}" for number in numbers)


def first_order(claim: str, x: Reals, distances: Reals) -> Verdict:
    fit = fit_power_law(x, distances)
    assert fit
    measured = f"order {fit.order:.2f} ± {fit.margin:.2f}; L1 {_listed(distances)}"
    return Verdict(claim, measured, "", abs(fit.order - 1) <= ORDER_TOLERANCE)


def order_in_epsilon(runs: Sequence[Run]) -> list[Verdict]:
    distances, floor = np.split(_distances(runs, MODEL_1), [-1])
    claim = "The kinetic equation nears Model 1 at first order in ε, from 10⁻⁴ to 10⁻⁷"
    order = first_order(claim, _epsilons(runs)[:-1], distances)
    holds = order.holds and bool(distances.min() >= ABOVE_FLOOR * floor[0])
    return [order._replace(measured=f"{order.measured}; floor {_listed(floor)}", holds=holds)]


def order_in_eta(runs: Sequence[Run]) -> list[Verdict]:
    etas, local, looking = _etas(runs), _distances(runs, "arz"), _distances(runs, "arz-nonlocal")
    small, noise = etas <= SMALL_ETA, _noise(runs[0])
    missed = local > noise
    measured = f"at η = {_listed(etas[missed])}: L1 {_listed(looking[missed])}"
    measured += f" against {_listed(local[missed])}"
    takes_over = bool(missed.any() and (CLOSER * looking <= local)[missed].all())
    return [
        first_order(
            "The kinetic equation nears ARZ at first order in η", etas[small], local[small]
        ),
        Verdict(
            "Where `arz` visibly fails, `arz-nonlocal` takes over",
            measured,
            f"{noise:.3f}",
            takes_over,
        ),
    ]


def _draw(
    axes: Axes, name: str, x: Reals, distances: dict[str, Reals], level: tuple[str, float]
) -> None:
    """Distances against x, a line of slope 1 near the first, and a level to hold them against."""
    for k, (model, found) in enumerate(distances.items()):
        axes.loglog(
            x, found, "o", linestyle=drawing.DASHES[k], color=drawing.colour(k), label=model
        )
    first = next(iter(distances.values()))
    axes.loglog(x, 2 * x * np.median(first / x), color="0.5", linewidth=0.8, label="order 1")
    axes.axhline(level[1], color="0.15", linestyle=":", label=level[0])
    axes.set(xlabel=name, ylabel="L1 from the kinetic equation")
    axes.set_xticks(x, [f"{value:g}" for value in x])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.25)


def _with_profiles(run: Run, title: str) -> tuple[Figure, Axes]:
    figure, axes = drawing.panels(1, 2)
    models = run.models()
    kinetic = models.pop("kinetic")
    dots = kinetic.isel(x=slice(None, None, kinetic.sizes["x"] // 50))
    drawing.draw_profiles(axes[0, 0], "density", [("kinetic", dots)], list(models.items()))
    axes[0, 0].set_title(f"{run.case.model.kind}, {title}", size=10)
    return figure, axes[0, 1]


def against_epsilon(runs: Sequence[Run]) -> Figure:
    figure, axes = _with_profiles(runs[0], f"ε = {runs[0].case.model.epsilon:g}")
    distances = _distances(runs, MODEL_1)
    _draw(axes, "ε", _epsilons(runs)[:-1], {MODEL_1: distances[:-1]}, ("floor", distances[-1]))
    drawing.add_legend(figure)
    return figure


def against_eta(runs: Sequence[Run]) -> Figure:
    figure, axes = _with_profiles(runs[0], f"η = {runs[0].case.kernel.eta:g}")
    distances = {model: _distances(runs, model) for model in ("arz", "arz-nonlocal")}
    _draw(axes, "η", _etas(runs), distances, ("noise of 10⁶ vehicles", _noise(runs[0])))
    drawing.add_legend(figure)
    return figure
