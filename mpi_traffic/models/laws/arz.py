"""The Aw–Rascle–Zhang model with pressure p(ρ), and two relatives.

arz           ∂ₜρ + ∂ₓ(ρu) = 0, ∂ₜu + (u − ρp′)∂ₓu = (V − u)/relaxation. With p = cρ and no
              relaxation, this is Chiarello and Tosin's section 3.
arz-headway   The same for u = V(h), with no relaxation. Their section 4.
arz-nonlocal  u = w − (c/B₁)∫K(y)ρ(x+y)dy, with K(y) the integral of B from y to η. This is the
              kinetic follow-the-leader equation with a single speed at each point.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi_traffic.case import tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.macro.arz import ArzEquation
from mpi_traffic.macro.arz_nonlocal import NonlocalArzEquation
from mpi_traffic.macro.equation import Equation
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.pressure import Pressure
from mpi_traffic.macro.riemann import ArzWaves, PressureWaves, Side, Waves
from mpi_traffic.macro.split import SplitEquation
from mpi_traffic.models import meetings
from mpi_traffic.models.finite_volumes import FiniteVolumes
from mpi_traffic.models.laws.arz_pressure import check_pressure
from mpi_traffic.models.model import KERNEL, Law
from mpi_traffic.problem.macro import ArzProblem, linear_pressure
from mpi_traffic.stepping import Saved

# The slopes that follow from the kernel and the rule: as the paper prints it, and over ε.
DERIVED = ("paper", "scaled")
LARGE_ETA_PER_ROAD = 0.02
SMALL_LAMBDA = 0.1


class Arz(FiniteVolumes):
    @staticmethod
    def obeys_speed_law(table: tables.Macro) -> bool:
        return bool(table.relaxation)

    @property
    def _has_formula(self) -> bool:
        return isinstance(self.table.pressure, str) and self.table.pressure not in DERIVED

    @property
    def _slope_has_lambda(self) -> bool:
        return self.law.state == "speed"

    def pressure_slope(self) -> float:
        """c in the pressure cρ."""
        case, given = self.case, self.table.pressure
        if self._has_formula:
            raise refusal("macro.pressure", given, "is a formula, and has no single slope")
        if isinstance(given, float):
            return given * case.scales.density / case.scales.speed
        user = f'{self.table.model} with pressure = "{given}" needs'
        slope = case.look_ahead.first_moment / 2
        if self._slope_has_lambda:
            slope *= tables.given(case.model.lam, "model.lambda", user)
        if given == "scaled":
            slope /= tables.given(case.model.epsilon, "model.epsilon", user) / case.scales.time
        return slope

    @cached_property
    def problem(self) -> ArzProblem:
        case, table = self.case, self.table
        relaxation = table.relaxation and table.relaxation / case.scales.time
        if self._has_formula:
            formula = case.arithmetic.solved("macro.pressure", table.pressure, ("rho",), "speed")
            return ArzProblem(*self.basics, formula, None, relaxation)
        slope = self.pressure_slope()
        return ArzProblem(*self.basics, linear_pressure(slope), slope, relaxation)

    def equation(self) -> Equation:
        if self.table.scheme == "split":
            return SplitEquation(self.problem)
        return (NonlocalArzEquation if self.law.looks_ahead else ArzEquation)(self.problem)

    def exact_solver(self, saved: Saved | None) -> ExactSolver:
        case, problem = self.case, self.problem

        def waves(left: Side, right: Side) -> Waves:
            if problem.slope:
                return ArzWaves(problem.slope, left, right)
            return PressureWaves(Pressure(problem.pressure, problem.region), left, right)

        speeds = case.driver.speed(case.initial_data.state)
        return ExactSolver(problem, speeds, waves, case.duration, saved)

    def reads(self) -> Iterator[str]:
        yield from super().reads()
        if self.table.pressure in DERIVED:
            yield from (*KERNEL, *["model.lambda"] * self._slope_has_lambda)
        if self.table.pressure == "scaled":
            yield "model.epsilon"
        if self.table.relaxation:
            yield "model.speed"

    def check(self) -> None:
        table = self.table
        if table.pressure == "paper" and self.case.has_units:
            raise refusal("macro.pressure", "paper", 'has no units; use "scaled" or a number')
        super().check()
        if self._has_formula and self.law.looks_ahead:
            complaint = f"is a formula, but {table.model} has only a slope; give a number"
            raise refusal("macro.pressure", table.pressure, complaint)
        if self._has_formula and table.scheme == "split":
            raise refusal("macro.scheme", "split", "needs a number as macro.pressure; use muscl")
        if table.relaxation and table.scheme in ("split", "exact"):
            raise refusal("macro.scheme", table.scheme, "has no relaxation; use muscl")
        check_pressure(self.problem, table.pressure, self.case.scales.density)

    def describe(self) -> str:
        if self._has_formula:
            return f", p = {self.table.pressure}"
        return (
            f", c = {self.pressure_slope() * self.case.scales.speed / self.case.scales.density:.4g}"
        )

    def cautions(self) -> Iterator[str]:
        case, table = self.case, self.table
        if table.scheme == "split":
            yield (
                f'{self.name} uses scheme = "split", which does not conserve ρ(u + cρ): its shocks '
                "may have the wrong speed and height, however fine the grid; "
                'compare with "muscl" or "exact"'
            )
        crossing = self.grid.dx * case.scales.time
        is_stiff = table.relaxation and table.relaxation < crossing * (1 - TOLERANCE)
        if is_stiff and len(jumps(case.speed_formula, "x", case.road.start, case.road.end)):
            yield (
                f"{self.name} relaxes within a cell, so where V jumps in x it passes less than the "
                f"capacity, on any grid; raise macro.relaxation to {crossing:.3g}, or use lwr"
            )
        if (light := case.shortest_light) < math.inf and self.problem.relaxation:
            # In a red light w falls by 1/τ per unit of length, and who has some left drives on.
            region = self.problem.region
            push = region.highest_w - float(self.problem.pressure.at(region.thinnest))
            if self.problem.relaxation * push > light:
                yield (
                    f"{self.name} pushes traffic through a red light that is only {light:.3g}"
                    f"{case.unit('length')} long; lower macro.relaxation to "
                    f"{light / push * case.scales.time:.2g}, or use lwr"
                )

    def why_apart(self) -> str | None:
        case, model = self.case, self.table.model
        if reason := meetings.no_limit_of_the_particles(case, model):
            return reason
        if not meetings.samples_kinetically(case):
            return "cell sampling (Algorithm 2) has a pressure of its own: that of arz-cell"
        # With one speed at each point the vehicles are in equilibrium from the start.
        if case.initial_data.spread.any() and (reason := meetings.too_few_meetings(case)):
            return reason
        if self.table.relaxation:
            return "these particles do not relax towards V"
        slope = meetings.meetings(case).pressure_slope
        if self._has_formula or not math.isclose(self.pressure_slope(), slope, rel_tol=0.02):
            slope *= case.scales.speed / case.scales.density
            return f'these particles have the slope c = {slope:.3g}, which is pressure = "scaled"'
        large_eta = case.look_ahead.eta > LARGE_ETA_PER_ROAD * case.road.length
        if large_eta and not self.law.looks_ahead:
            return f"{model} is the limit of small η; at this η the look-ahead shows"
        if meetings.parameter(case) > SMALL_LAMBDA and (case.state == "headway" or large_eta):
            return f"{model} is the limit of small λ"
        return None


def _read_pressure(value: Any) -> str | float:
    """A slope, the name of one, or a formula."""
    try:
        values.number(value)
    except InputError:
        text = values.formula_text(value)
        is_name = text.isalpha() and text.lower() not in ("rho", "ρ")
        return values.choice(DERIVED)(text) if is_name else text
    return values.positive(value)


def _usual_pressure(written: Document) -> str:
    kinetic = values.word(written.get("particles", {}).get("sampling")) == "kinetic"
    return "scaled" if kinetic or "units" in written else "paper"


LOCAL = Law(
    Arz,
    options={"pressure": _usual_pressure, "relaxation": None},
    readers={"pressure": _read_pressure, "relaxation": values.positive},
    schemes=("muscl", "upwind", "weno", "split", "exact"),
    carries_state=True,
    state="speed",
)
HEADWAY = replace(LOCAL, options={"pressure": _usual_pressure}, state="headway")
NONLOCAL = replace(HEADWAY, state="speed", looks_ahead=True, schemes=("muscl", "upwind"))
