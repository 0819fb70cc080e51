"""The summary of a finished run."""

from dataclasses import dataclass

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
    cautions: tuple[str, ...] = ()  # of the solvers themselves


def summary(case: Case, outcome: Outcome) -> list[str]:
    lines = [f"finished at t = {case.time.end:g}{case.unit('time')}"]
    width = max([9, *(len(macro.name) for macro in case.macro)])
    if outcome.distances:
        lines.append(f"{'distance to':<{width + 2}}  L1 density     noise  ratio  L1 speed")
        if case.units:
            lines[-1] += f"  (in veh; the last in veh × {case.units.speed})"
    for macro in case.macro_models if outcome.distances else ():
        density, speed, noise = outcome.distances[macro.name]
        ratio = density / (noise or case.vehicle_mass)  # An empty road has no noise.
        figures = f"{density:10.4f}{noise:10.4f}{ratio:7.1f}{speed:10.4f}"
        lines.append(f"  {macro.name:<{width}}  {figures}")
        if line := remark(case, macro, ratio):
            lines.append(f"    {line}")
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
