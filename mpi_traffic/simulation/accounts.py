"""The lines of a summary that account for all mass."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.loading.case import Case

AMOUNTS = ("at start", "+ entered", "− left", "= at end")


class Balance(NamedTuple):
    """In units of `weight`: the particles are counted."""

    at_start: float
    entered: float
    left: float
    at_end: float
    weight: float = 1.0  # A resumed run keeps its own, which the case may no longer give.

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.at_start, self.entered, self.left, self.at_end

    @property
    def drift(self) -> float:
        """What is unaccounted for, as a part of all that was ever on the road."""
        ever = self.at_start + self.entered
        return abs(ever - self.left - self.at_end) / ever if ever else 0.0


def account_lines(case: Case, balances: Sequence[Balance]) -> list[str]:
    """`balances` are those of the particles, if there are any, then of each model."""
    particles, models = (balances[0], balances[1:]) if case.particles else (None, balances)
    unit = " veh" if case.units else ""
    if case.solved_road.keeps_its_mass:
        lines = []
        if particles:
            lines.append(
                f"vehicles: {particles.at_end:,} of {particles.at_start:,} are on the road"
            )
        if models:
            drift = max(model.drift for model in models)
            lines.append(f"macroscopic mass: {case.mass:.6g}{unit}, kept to a relative {drift:.1g}")
        return lines
    amounts = (name + (unit and " (veh)") for name in AMOUNTS)
    rows = [["accounts", *amounts, "share unaccounted"]]
    if particles:
        rows.append(["  particles", *_masses(particles), f"{particles.drift:.1g}"])
        rows.append(["    by their count", *(f"{count:,}" for count in particles.amounts), ""])
    for macro, model in zip(case.macro, models, strict=True):
        rows.append([f"  {macro.name}", *_masses(model), f"{model.drift:.1g}"])
    return aligned(rows)


def _masses(balance: Balance) -> list[str]:
    return [f"{amount * balance.weight:.6g}" for amount in balance.amounts]
