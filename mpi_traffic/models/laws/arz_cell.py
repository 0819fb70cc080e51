"""∂ₜρ + ∂ₓ(ρu) = 0, ∂ₜu + (u − c)∂ₓu = 0: the limit of Chiarello and Tosin's Algorithm 2.

`problem/cell_pressure.py` derives c(κ, u). κ is λη/ε, or ηΨ′(h)/λε with u = V(h) for headways.
"""

from collections.abc import Iterator
from functools import cached_property

from mpi_traffic.case import tables
from mpi_traffic.macro.arz_cell import CellEquation, least_lag
from mpi_traffic.models import meetings
from mpi_traffic.models.finite_volumes import FiniteVolumes
from mpi_traffic.models.model import KERNEL, Law
from mpi_traffic.problem.cell import CellProblem

# Behind a shock, Algorithm 2 needs about this many of its cells to slow vehicles as this does.
FEW_CELLS = 5


class ArzCell(FiniteVolumes):
    @cached_property
    def problem(self) -> CellProblem:
        case, user = self.case, f"{self.table.model} needs"
        tables.given(case.kernel.eta, "kernel.eta", user)
        lam = tables.given(case.model.lam, "model.lambda", user)
        epsilon = tables.given(case.model.epsilon, "model.epsilon", user)
        return CellProblem(*self.basics, case.look_ahead, lam, epsilon / case.scales.time)

    def equation(self) -> CellEquation:
        return CellEquation(self.problem)

    def reads(self) -> Iterator[str]:
        yield from (*super().reads(), *KERNEL, "model.epsilon", "model.lambda", "model.psi")

    def check(self) -> None:
        super().check()
        _ = self.problem  # Making it refuses a key that is missing.

    def describe(self) -> str:
        lags = self.problem.lags * self.case.scales.speed
        return f", c = {' to '.join(dict.fromkeys(f'{c:.3g}' for c in (lags.min(), lags.max())))}"

    def cautions(self) -> Iterator[str]:
        problem, least = self.problem, least_lag(self.problem)
        if (problem.lags < 0.99 * problem.speeds.clip(max=least)).any():
            cause = "Ψ does not rise" if problem.kappa.min() <= 0 else "macro.dx cannot resolve it"
            yield f"{self.name} raises c to {least * self.case.scales.speed:.2g} where {cause}"

    def why_apart(self) -> str | None:
        if reason := meetings.no_limit_of_the_particles(self.case, self.table.model):
            return reason
        if meetings.samples_kinetically(self.case):
            return f"{self.table.model} is the limit of cell sampling (Algorithm 2)"
        return "; ".join(self.obstacles()) or None

    def obstacles(self) -> Iterator[str]:
        """What keeps Algorithm 2 from this limit."""
        if self.problem.thinnest_pile(self.case.duration) < FEW_CELLS * self.problem.kernel.eta:
            yield f"arz-cell packs a pile into under {FEW_CELLS}η, too thin for Algorithm 2"
        if self.case.initial_data.spread.any():
            yield "arz-cell has no spread, and in Algorithm 2 one shifts the mean speed"

    def to_come_closer(self) -> str:
        return "the limit needs η small beside the waves, and Δt beside η"


LAW = Law(ArzCell, schemes=("muscl", "upwind"), carries_state=True)
