"""Experiment H: how many far-sighted vehicles end stop-and-go waves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing, stability
from mpi_traffic.studies.paper.claims import Verdict
from mpi_traffic.studies.paper.finished import Run, Variant

SHARES = (0.0, 0.1, 0.2, 0.3, 0.4)
# By solver. The particles need a wave well above their noise, which is no longer quite linear.
TOLERANCES = {"macro/kinetic": 0.02, "particles": 0.1}
RULE = (
    "At each assisted share, the growth rate of a ripple of 0.001 on the grid must be within "
    f"{TOLERANCES['macro/kinetic']} of the dispersion relation's, and that of a ripple of 0.02 "
    f"among 400,000 particles within {TOLERANCES['particles']}. On the grid the ripple must grow "
    "below the critical share, and decay above it."
)
ALONE: dict[str, dict[str, Any]] = {
    "grid": {"particles": None, "output.dx": None, "initial.density": "0.5 + 0.001*sin(2*pi*x)"},
    "particles": {"macro": [], "particles.count": 400_000},
}
RUNS = tuple(
    Variant(
        "assisted", f"{solver}-{share:g}", keys | {"class.assisted.share": share, "time.end": 3}
    )
    for solver, keys in ALONE.items()
    for share in SHARES
)


def _rates(runs: Sequence[Run]) -> dict[str, list[float]]:
    """By solver, for each of the shares."""
    return {
        group: [
            stability.measured_growth_rate(run.tree[group].dataset["density"])
            for run in runs[k * len(SHARES) : (k + 1) * len(SHARES)]
        ]
        for k, group in enumerate(TOLERANCES)
    }


def verdicts(runs: Sequence[Run]) -> list[Verdict]:
    rates, (critical,) = _rates(runs), stability.critical_shares(runs[0].case)
    exact = [stability.growth_rate(run.case) for run in runs[: len(SHARES)]]
    found = [
        Verdict(
            f"Ripples {where} grow or decay at the predicted rate",
            "rates "
            + ", ".join(f"{a:.3f} ({b:.3f})" for a, b in zip(rates[group], exact, strict=True)),
            "",
            bool(np.allclose(rates[group], exact, rtol=0, atol=TOLERANCES[group])),
        )
        for group, where in zip(TOLERANCES, ("on the grid", "among particles"), strict=True)
    ]
    growing = [
        share for share, rate in zip(SHARES, rates["macro/kinetic"], strict=True) if rate > 0
    ]
    return [
        *found,
        Verdict(
            f"Waves end above the critical share of {critical:.4f}",
            f"they grow at the shares {', '.join(map(str, growing))} alone",
            "",
            growing == [share for share in SHARES if share < critical],
        ),
    ]


def picture(runs: Sequence[Run]) -> Figure:
    figure, ((growth, rates),) = drawing.panels(1, 2)
    for share, run in zip(SHARES, runs[len(SHARES) :], strict=True):
        size = stability.amplitude(run.tree["particles"].dataset["density"])
        growth.semilogy(size["time"], size, color=str(1.5 * share))
        growth.annotate(
            f" {share:g}", (float(size["time"][-1]), float(size[-1])), va="center", size=9
        )
    growth.set(xlabel="t", ylabel="height of the wave", xlim=(0, 3.4))
    growth.set_title("particles, by assisted share", size=10)
    case, between = runs[0].case, np.linspace(SHARES[0], SHARES[-1], 25)
    relation = stability.Dispersion(case, np.array([2 * np.pi / case.road.length]))
    exact = [relation.rates([1 - share, share])[0] for share in between]
    rates.plot(between, exact, color=drawing.colour(2), label="dispersion relation")
    on_the_grid, among_particles = _rates(runs).values()
    rates.plot(SHARES, on_the_grid, "s", color=drawing.colour(0), label="measured on the grid")
    rates.plot(SHARES, among_particles, ".", color="0.15", label="measured among particles")
    rates.axvline(
        *stability.critical_shares(case), color="0.15", linestyle=":", label="critical share"
    )
    rates.set(xlabel="assisted share", ylabel="growth rate")
    for panel in (growth, rates):
        panel.grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure
