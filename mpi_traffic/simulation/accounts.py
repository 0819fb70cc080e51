"""The lines of a summary that account for all mass."""

from collections.abc import Mapping, Sequence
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
    weight: float  # A resumed run keeps its own, which the case may no longer give.
    classes: Mapping[str, "Balance"]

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
            lines += [
                f"  {n}: {c.at_end:,} of {c.at_start:,}" for n, c in particles.classes.items()
            ]
        if models:
            drift = max(each.drift for model in models for each in (model, *model.classes.values()))
            lines.append(f"macroscopic mass: {case.mass:.6g}{unit}, kept to a relative {drift:.1g}")
        return lines
    amounts = (name + (unit and " (veh)") for name in AMOUNTS)
    rows = [["accounts", *amounts, "share unaccounted"]]
    if particles:
        rows += _rows("particles", particles)
        rows.append(
            [
                "    all, by their count" if case.classes else "    by their count",
                *(f"{count:,}" for count in particles.amounts),
                "",
            ]
        )
    for macro, model in zip(case.macro, models, strict=True):
        rows += _rows(macro.name, model)
    return aligned(rows)


def _rows(name: str, balance: Balance) -> list[list[str]]:
    labelled = [(f"  {name}", balance), *((f"    {n}", c) for n, c in balance.classes.items())]
    return [
        [label, *(f"{amount * each.weight:.6g}" for amount in each.amounts), f"{each.drift:.1g}"]
        for label, each in labelled
    ]
