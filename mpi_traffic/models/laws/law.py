"""What the finite-volume schemes need to know about a macroscopic model."""

import dis
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpi_traffic.compiled import physics


@dataclass(frozen=True)
class ScalarLaw:
    """∂ₜρ + ∂ₓ(g(ρ) pace(⟨first⟩, ⟨second⟩, x)) = 0, where (first, second) = watched(ρ, x).

    `g` and `speed` are formulas in rho that may use v, the case's V, and the numbers among
    `options`. The two functions reach `speed` as `physics.V`. `pace` lies within its range.
    They may leave out x; the law then refuses a V that depends on it.
    """

    watched: Callable[..., tuple[float, float]]
    pace: Callable[..., float]
    g: str = "rho"
    speed: str = "v"
    # The keys of a [[macro]] table that this model takes, with their defaults.
    options: dict[str, Any] = field(default_factory=dict)
    looks_ahead: bool = True
    schemes: tuple[str, ...] = ("muscl", "upwind", "weno")
    takes_units: bool = True

    @property
    def takes_place(self) -> bool:
        return _arguments(self.watched) == 2 and _arguments(self.pace) == 3

    @property
    def quantities(self) -> int:
        """How many of the two need averaging: one, if `pace` never reads the second."""
        code = getattr(self.pace, "py_func", self.pace).__code__
        operands = [step.argval for step in dis.get_instructions(code)]
        named = [o for given in operands for o in (given if isinstance(given, tuple) else [given])]
        return 2 if code.co_varnames[1] in named else 1

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """What compiled code knows as physics.watched and physics.pace."""
        parts: dict[str, Callable[..., Any]] = {"watched": self.watched, "pace": self.pace}
        if _arguments(self.watched) == 1:
            parts |= {"watched": _watched_anywhere, "watched_anywhere": self.watched}
        if _arguments(self.pace) == 2:
            parts |= {"pace": _pace_anywhere, "pace_anywhere": self.pace}
        return parts


def _arguments(function: Callable[..., Any]) -> int:
    return len(inspect.signature(function).parameters)


def _watched_anywhere(rho: float, x: float) -> tuple[float, float]:
    return physics.watched_anywhere(rho)


def _pace_anywhere(first: float, second: float, x: float) -> float:
    return physics.pace_anywhere(first, second)


@dataclass(frozen=True)
class ArzLaw:
    """ρ and ρw are conserved and move with u = w − p(ρ), or with a look-ahead average for ρ."""

    state: str = "speed"
    slope_has_lambda: bool = True
    options: dict[str, Any] = field(default_factory=lambda: {"pressure": None})
    looks_ahead: bool = False
    schemes: tuple[str, ...] = ("muscl", "upwind", "weno", "split", "exact")


@dataclass(frozen=True)
class CellLaw:
    """ARZ with the pressure that Algorithm 2 has. It follows the vehicles in carrying headways."""

    state: str = "speed"
    options: dict[str, Any] = field(default_factory=dict)
    looks_ahead: bool = False
    schemes: tuple[str, ...] = ("muscl", "upwind")


@dataclass(frozen=True)
class KineticLaw:
    """Vehicles meet by the rule of `model.kind`, and carry its state."""

    options: dict[str, Any] = field(default_factory=lambda: {"states": 41})
    looks_ahead: bool = True
    schemes: tuple[str, ...] = ("muscl",)


Law = ScalarLaw | ArzLaw | CellLaw | KineticLaw
