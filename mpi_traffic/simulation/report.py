"""What a finished run says: the answer, the evidence for it, and then the cautions."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.expectations import cautions, remark
from mpi_traffic.io.layout import Distances
from mpi_traffic.loading.case import Case
from mpi_traffic.simulation.accounts import Balance, account_lines
from mpi_traffic.simulation.console import paragraphs


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    distances: dict[tuple[str, str], Distances]  # by model and class
    balances: list[Balance]  # of each solver
    steps: int  # of the particles, since this run began or resumed
    imbalance: float
    seconds: list[dict[str, float]]  # by rank and phase
    scores: list[str]  # the lines that compare with measurements, if there are any
    cautions: tuple[str, ...]  # of the solvers themselves
    answers: list[str]  # where traffic comes and goes
    classes: list[str]


def summary(case: Case, outcome: Outcome, advice: Sequence[str] = ()) -> list[str]:
    """`advice` is on the number of ranks."""
    return paragraphs(
        [f"finished at t = {case.time.end:g}{case.unit('time')}", *outcome.answers],
        outcome.classes,
        _comparison(case, outcome.distances) if outcome.distances else [],
        outcome.scores,
        account_lines(case, outcome.balances),
        [*(f"caution: {line}" for line in (*cautions(case), *outcome.cautions)), *advice],
    )


def timings(case: Case, outcome: Outcome) -> list[str]:
    """For the summary file alone."""
    rows = [["seconds per rank", "least (s)", "mean (s)", "most (s)"]]
    for phase in dict.fromkeys(phase for rank in outcome.seconds for phase in rank):
        seconds = [rank.get(phase, 0.0) for rank in outcome.seconds]
        figures = min(seconds), sum(seconds) / len(seconds), max(seconds)
        rows.append([f"  {phase}", *(f"{figure:.2f}" for figure in figures)])
    lines = aligned(rows)
    if case.particles and outcome.steps:
        lines.append(
            f"{outcome.steps:,} particle steps; the busiest rank held at most "
            f"{outcome.imbalance:.2f} times the mean number of vehicles"
        )
    return lines


def _comparison(case: Case, distances: dict[tuple[str, str], Distances]) -> list[str]:
    """In words, with the models that agree first, and then in figures."""
    mass, moment = (" (veh)", f" (veh × {case.units.speed})") if case.units else ("", "")
    rows = [["distance to", f"L1 density{mass}", f"noise{mass}", "L1/noise", f"L1 speed{moment}"]]
    agreeing, others = [], []
    for model in case.macro_models:
        ratios = []
        for name in ("", *(table.name for table in case.class_tables)):
            density, speed, noise = distances[model.name, name]
            ratios.append(density / (noise or case.vehicle_mass))  # An empty road has no noise.
            figures = f"{density:.4f}", f"{noise:.4f}", f"{ratios[-1]:.1f}", f"{speed:.4f}"
            rows.append([f"    {name}" if name else f"  {model.name}", *figures])
        ratio = max(ratios)
        if said := remark(case, model, ratio):
            others.append(f"the particles and {model.name} {said}")
        else:
            agreeing.append(
                f"the particles and {model.name} agree: at the end, their densities differ by "
                f"{'at most ' * bool(case.classes)}{ratio:.1f} times the particles' noise"
            )
    return [*agreeing, *others, *aligned(rows)]
