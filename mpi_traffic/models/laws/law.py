"""First-order laws: ∂ₜρ + ∂ₓ(g(ρ) pace(⟨first⟩, ⟨second⟩, x)) = 0."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables, values
from mpi_traffic.case.data import SPEED_VARIABLES
from mpi_traffic.compiled import physics
from mpi_traffic.errors import refusal
from mpi_traffic.formulas.formula import Formula, parse_formula
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.riemann import LwrWaves, Side
from mpi_traffic.macro.scalar import ScalarEquation
from mpi_traffic.models import meetings
from mpi_traffic.models.finite_volumes import FiniteVolumes
from mpi_traffic.models.model import Law
from mpi_traffic.problem.macro import ScalarProblem
from mpi_traffic.setting.ranges import expected_range, require_within
from mpi_traffic.stepping import Saved


class ScalarLaw(Law):
    """(first, second) = watched(ρ, x) are averaged over the road ahead, and give the `pace`.

    `g` and `speed` are formulas in rho that may use v, the case's V, and the numbers among
    `options`. The two functions reach `speed` as `physics.V`. `pace` lies within its range.
    They may leave out x; the law then refuses a V that depends on it. With `averages=1` the
    second quantity is not averaged. `sees_limits` is false if V is taken at the place itself.

    In a law that `takes_classes`, each class has this equation with its own V and kernel, and g
    its own density. `watched` is given the load as ρ, and may take the count as a third argument.
    """

    def __init__(
        self,
        watched: Callable[..., tuple[float, float]],
        pace: Callable[..., float],
        g: str = "rho",
        speed: str = "v",
        options: Mapping[str, Any] | None = None,
        looks_ahead: bool = True,
        schemes: tuple[str, ...] = ("muscl", "upwind", "weno"),
        takes_units: bool = True,
        averages: int = 2,
        sees_limits: bool = True,
        readers: Mapping[str, Callable[[Any], Any]] | None = None,
        takes_classes: bool = False,
    ) -> None:
        super().__init__(
            FirstOrder,
            options or {},
            {"g": values.formula_text, **(readers or {})},
            schemes,
            looks_ahead=looks_ahead,
            state="speed",
            takes_units=takes_units,
            takes_classes=takes_classes,
        )
        self.watched, self.pace, self.g, self.speed = watched, pace, g, speed
        self.averages, self.sees_limits = averages, sees_limits and looks_ahead

    @property
    def takes_place(self) -> bool:
        return _arguments(self.watched) >= 2 and _arguments(self.pace) == 3

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """What compiled code knows as physics.watched and physics.pace."""
        parts: dict[str, Callable[..., Any]] = {"watched": self.watched, "pace": self.pace}
        if _arguments(self.watched) == 1:
            parts |= {"watched": _watched_anywhere, "watched_anywhere": self.watched}
        if _arguments(self.watched) == 2:
            parts |= {"watched": _watched_at_a_place, "watched_at_a_place": self.watched}
        if _arguments(self.pace) == 2:
            parts |= {"pace": _pace_anywhere, "pace_anywhere": self.pace}
        return parts


def _arguments(function: Callable[..., Any]) -> int:
    return len(inspect.signature(function).parameters)


def _watched_anywhere(rho: float, x: float, count: float) -> tuple[float, float]:
    return physics.watched_anywhere(rho)


def _watched_at_a_place(rho: float, x: float, count: float) -> tuple[float, float]:
    return physics.watched_at_a_place(rho, x)


def _pace_anywhere(first: float, second: float, x: float) -> float:
    return physics.pace_anywhere(first, second)


class FirstOrder(FiniteVolumes):
    law: ScalarLaw

    @staticmethod
    def obeys_speed_law(table: tables.Macro) -> bool:
        return True

    @cached_property
    def formulas(self) -> tuple[Formula, Formula]:
        """g and V, in rho, x and t."""
        case, table, law = self.case, self.table, self.law
        numbers = {name: getattr(table, name) for name in law.options if name != "g"}
        meanings = {"v": case.driver.V, **numbers}
        g, speed = (
            parse_formula(text, (*SPEED_VARIABLES, *meanings)).substitute(**meanings)
            for text in (law.g, law.speed)
        )
        if table.g:
            g = replace(
                g, tree=case.arithmetic.solved("macro.g", table.g, ("rho",), "density").tree
            )
        return g, speed

    @cached_property
    def problem(self) -> ScalarProblem:
        return ScalarProblem(*self.basics, self.law.functions, self.law.averages, *self.formulas)

    def equation(self) -> ScalarEquation:
        return ScalarEquation(self.problem)

    def exact_solver(self, saved: Saved | None) -> ExactSolver:
        def waves(left: Side, right: Side) -> LwrWaves:
            return LwrWaves(self.problem.g.at, left.density, right.density)

        no_speeds = np.zeros_like(self.case.initial_data.state)
        return ExactSolver(self.problem, no_speeds, waves, self.case.duration, saved)

    def reads(self) -> Iterator[str]:
        yield from super().reads()
        if re.search(r"\bv\b", f"{self.law.g} {self.law.speed}"):
            yield "model.speed"

    def check(self) -> None:
        case, table = self.case, self.table
        if case.speed_formula.uses("x") and not self.law.takes_place:
            complaint = (
                f"depends on x, which {table.model} does not take; add x to watched and pace"
            )
            raise refusal("model.speed", case.model.speed, complaint)
        super().check()
        flux, points, scale = self.formulas[0], expected_range(case), case.scales.density
        g, is_given = flux.at(points, case.road.start, 0) * scale, "g" in self.law.options
        key, given = ("macro.g", table.g) if is_given else ("macro.model", table.model)
        require_within(key, given, g, np.inf, {"rho": points * scale}, "a flux g of ")
        if g[0] > 0:
            raise refusal(key, given, "moves vehicles on an empty road; make g(0) = 0")
        # An unbounded slope keeps growing as the points are refined.
        if is_given and flux.steepest(points) > 1.1 * flux.steepest(points[::4]):
            complaint = "jumps or has an infinite slope, so no time step is stable; smooth it"
            raise refusal(key, given, complaint)

    def cautions(self) -> Iterator[str]:
        if self.law.sees_limits:
            yield from meetings.sees_past_a_light(self.case, self.name)

    def why_apart(self) -> str | None:
        case, model = self.case, self.table.model
        assert case.particles
        sampling = case.particles.sampling
        reason = meetings.no_limit_of_the_particles(case, model) or meetings.too_few_meetings(case)
        # Of the models that a sampling is compared with, the last is its own limit.
        limit = (meetings.rule_of_kind(case).compared_with[sampling] or (model,))[-1]
        if reason or limit == model:
            return reason
        named = "cell sampling (Algorithm 1)" if sampling == "cell" else "kinetic sampling"
        return f"{named} converges to {limit}; the two models are close only for small η"

    def to_come_closer(self) -> str:
        return "lower model.epsilon, and particles.dx too if V is steep"

    def uniform_flow(self, rho: Reals, x: float) -> Reals:
        g, pace = self.formulas
        return g.at(rho, x, 0) * pace.at(rho * self.case.mean_size.at(x, 0), x, 0)
