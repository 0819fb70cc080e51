"""Experiment F: stop-and-go waves. The first run is the case itself, the others are ripples."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing, stability
from mpi_traffic.loading.load import load_case
from mpi_traffic.studies.paper.claims import MODEL_1, Verdict
from mpi_traffic.studies.paper.finished import Run, Variant

RATE_TOLERANCE = 0.03
WAVE = 5
RULE = (
    f"The rate of a ripple of 0.001 on the grid must be within {RATE_TOLERANCE:.0%} of the "
    "dispersion relation's, and have the sign that the threshold aB₁/2|V′| gives. In the case "
    f"itself the wave must grow at least {WAVE}-fold in particles and grid, and shrink in Model 1."
)
RIPPLE = {
    "particles": None,
    "initial.density": "0.5 + 0.001*sin(2*pi*x)",
    "macro": [{"model": "kinetic", "dx": 0.005}],
    "output.speed_bins": None,
    "time.end": 3.0,
}
RIPPLES = tuple(
    Variant("stop-and-go", f"{epsilon:.0e}", RIPPLE | {"model.epsilon": epsilon})
    for epsilon in (1e-4, 2e-4, 3e-4, 6e-4, 1e-3, 2e-3)
)


def _rate(run: Run) -> float:
    return stability.measured_growth_rate(run.tree["macro/kinetic"].dataset["density"])


def _is_above(run: Run) -> bool:
    assert run.case.model.epsilon
    return run.case.model.epsilon > stability.threshold(run.case)


def _as_predicted(claim: str, runs: Sequence[Run], sign: int) -> Verdict:
    pairs = [(_rate(run), stability.growth_rate(run.case)) for run in runs]
    measured = ", ".join(f"{found:.3f} ({exact:.3f})" for found, exact in pairs)
    holds = all(
        sign * found > 0 and abs(found / exact - 1) <= RATE_TOLERANCE for found, exact in pairs
    )
    return Verdict(claim, f"rates {measured}", "", holds)


def growth_rates(runs: Sequence[Run]) -> list[Verdict]:
    below = [run for run in runs[1:] if not _is_above(run)]
    above = [run for run in runs[1:] if _is_above(run)]
    groups = ("particles", "macro/kinetic", f"macro/{MODEL_1}")
    sizes = (stability.amplitude(runs[0].tree[group].dataset["density"]) for group in groups)
    particles, grid, limit = (float(size[-1] / size[0]) for size in sizes)
    return [
        _as_predicted("Below the threshold ripples decay at the predicted rate", below, -1),
        _as_predicted("Above it they grow at the predicted rate", above, 1),
        Verdict(
            "Particles and grid form a wave that Model 1 cannot",
            f"it grows by factors of {particles:.3g}, {grid:.3g} and {limit:.2g}",
            "",
            min(particles, grid) >= WAVE and limit < 1,
        ),
    ]


def wave_and_rates(runs: Sequence[Run]) -> Figure:
    figure, ((history, profile, rates),) = drawing.panels(1, 3)
    run, ripples = runs[0], runs[1:]
    grid = run.tree["macro/kinetic"].dataset
    image = history.pcolormesh(grid["x"], grid["time"], grid["density"], vmin=0, rasterized=True)
    history.set(xlabel="x", ylabel="t")
    history.set_title(f"kinetic, ε = {run.case.model.epsilon:g}", size=10)
    figure.colorbar(image, label=drawing.LABELS["density"])
    particles = [("particles", run.particles())]
    drawing.draw_profiles(profile, "density", particles, list(run.models().items()))
    profile.set_title(f"t = {run.case.time.end:g}", size=10)
    epsilons = np.array([ripple.case.model.epsilon for ripple in ripples])
    between = np.geomspace(epsilons.min(), epsilons.max(), 25)
    cases = (load_case(ripples[0].case, {"model.epsilon": epsilon}) for epsilon in between)
    exact = [stability.growth_rate(case) for case in cases]
    rates.semilogx(between, exact, color=drawing.colour(2), label="dispersion relation")
    rates.plot(
        epsilons, [*map(_rate, ripples)], "s", color=drawing.colour(0), label="measured on the grid"
    )
    rates.axvline(stability.threshold(run.case), color="0.15", linestyle=":", label="threshold")
    rates.set(xlabel="ε", ylabel="growth rate")
    rates.grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure
