"""The lines of a summary that account for all mass."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi_traffic.loading.case import Case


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
        lines = [f"vehicles: {particles.at_end:,} of {particles.at_start:,}"] if particles else []
        if models:
            drift = max(model.drift for model in models)
            lines.append(f"macroscopic mass: {case.mass:.6g}{unit}, kept to a relative {drift:.1g}")
        return lines
    width = max([20, *(len(macro.name) for macro in case.macro)])
    headings = "".join(f"{word:>12}" for word in ("at start", "+ entered", "− left", "= at end"))
    lines = [f"{'mass' + (unit and ' (veh)'):<{width + 2}}{headings}  unaccounted"]
    if particles:
        missing = particles.at_start + particles.entered - particles.left - particles.at_end
        counts = "".join(f"{count:12,}" for count in particles.amounts)
        lines.append(f"  {'particles':<{width}}" + _masses(particles))
        lines.append(f"  {'  by their count':<{width}}{counts}{missing:13,}")
    for macro, model in zip(case.macro, models, strict=True):
        lines.append(f"  {macro.name:<{width}}{_masses(model)}{model.drift:13.1g}")
    return lines


def _masses(balance: Balance) -> str:
    return "".join(f"{amount * balance.weight:12.6g}" for amount in balance.amounts)
