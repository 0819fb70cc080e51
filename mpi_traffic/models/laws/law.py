"""What the finite-volume schemes need to know about a macroscopic model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ScalarLaw:
    """∂ₜρ + ∂ₓ(g(ρ) pace(⟨first⟩, ⟨second⟩)) = 0, where (first, second) = watched(ρ).

    `g` and `speed` are formulas in rho that may use v, the case's V(rho), and the numbers among
    `options`. The two functions reach `speed` as `physics.V`. `pace` lies within its range.
    """

    watched: Callable[[float], tuple[float, float]]
    pace: Callable[[float, float], float]
    g: str = "rho"
    speed: str = "v"
    # The keys of a [[macro]] table that this model takes, with their defaults.
    options: dict[str, Any] = field(default_factory=dict)
    looks_ahead: bool = True
    schemes: tuple[str, ...] = ("muscl", "upwind")


@dataclass(frozen=True)
class ArzLaw:
    """ρ and ρw are conserved and move with u = w − cρ, or with a look-ahead average for ρ."""

    state: str = "speed"
    slope_has_lambda: bool = True
    options: dict[str, Any] = field(default_factory=lambda: {"pressure": None})
    looks_ahead: bool = False
    schemes: tuple[str, ...] = ("muscl", "upwind", "split", "exact")


Law = ScalarLaw | ArzLaw
