"""The summary of a finished run."""

from dataclasses import dataclass

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.expectations import cautions, remark
from mpi_traffic.io.layout import Distances
from mpi_traffic.loading.case import Case
from mpi_traffic.simulation.accounts import Balance, account_lines


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    distances: dict[str, Distances]
    balances: list[Balance]  # of each solver
    steps: int  # of the particles, since this run began or resumed
    imbalance: float
    seconds: list[dict[str, float]]  # by rank and phase
    scores: list[str]  # the lines that compare with measurements, if there are any
    cautions: tuple[str, ...]  # of the solvers themselves
    answers: list[str]  # where traffic comes and goes


def summary(case: Case, outcome: Outcome) -> list[str]:
    lines = [f"finished at t = {case.time.end:g}{case.unit('time')}"]
    lines += outcome.answers
    lines += _distance_lines(case, outcome.distances) if outcome.distances else []
    lines += [f"caution: {line}" for line in (*cautions(case), *outcome.cautions)]
    lines += account_lines(case, outcome.balances) + outcome.scores
    lines.append(f"{'seconds per rank':<22}{'least':>8}{'mean':>8}{'most':>8}")
    for phase in dict.fromkeys(phase for rank in outcome.seconds for phase in rank):
        seconds = [rank.get(phase, 0.0) for rank in outcome.seconds]
        mean = sum(seconds) / len(seconds)
        lines.append(f"  {phase:<20}{min(seconds):8.2f}{mean:8.2f}{max(seconds):8.2f}")
    if case.particles and outcome.steps:
        lines.append(
            f"{outcome.steps:,} particle steps; the busiest rank held at most "
            f"{outcome.imbalance:.2f} times the mean number of vehicles"
        )
    return lines


def _distance_lines(case: Case, distances: dict[str, Distances]) -> list[str]:
    mass, moment = (" (veh)", f" (veh × {case.units.speed})") if case.units else ("", "")
    rows, remarks = (
        [["distance to", f"L1 density{mass}", f"noise{mass}", "ratio", f"L1 speed{moment}"]],
        list[str | None]([None]),
    )
    for model in case.macro_models:
        density, speed, noise = distances[model.name]
        ratio = density / (noise or case.vehicle_mass)  # An empty road has no noise.
        rows.append(
            [f"  {model.name}", f"{density:.4f}", f"{noise:.4f}", f"{ratio:.1f}", f"{speed:.4f}"]
        )
        remarks.append(remark(case, model, ratio))
    pairs = zip(aligned(rows), remarks, strict=True)
    return [line for row, said in pairs for line in (row, said and f"    {said}") if line]
