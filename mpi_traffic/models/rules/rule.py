"""What the particle method needs to know about an interaction rule."""

import dis
import math
from collections.abc import Callable
from dataclasses import dataclass

# (state, partner's state, gap, density in the partner's cell, a or λ) -> the follower's new state
Interaction = Callable[[float, float, float, float, float], float]


@dataclass(frozen=True)
class Rule:
    interact: Interaction
    # The macroscopic models that a case is compared with unless it names its own, by sampling.
    compared_with: dict[str, tuple[str, ...]]
    state: str = "speed"
    parameter: str = "lambda"
    largest_parameter: float = math.inf
    gain: Callable[[float], float] = lambda parameter: 1.0
    # In `cell` sampling: the partner is in the own cell (Algorithm 2) or up to η ahead (1).
    own_cell: bool = True
    # The rule is given V(density in the partner's cell) in place of the partner's state.
    meets_density: bool = False
    # Which of "gap", "density", "V" and "psi" it reads. If this is left out, its code is searched.
    reads: tuple[str, ...] | None = None

    def uses(self, *names: str) -> bool:
        return not set(names).isdisjoint(
            _read_by(self.interact) if self.reads is None else self.reads
        )

    @property
    def reads_gap(self) -> bool:
        """May the outcome depend on the gap or the density, beside the two states?"""
        return self.uses("gap", "density")


def _read_by(interact: Interaction) -> set[str]:
    code = getattr(interact, "py_func", interact).__code__
    named = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        value = instruction.argval  # Some instructions load two variables at once.
        named.update(value if isinstance(value, tuple) else [value])
    arguments = {"gap": 2, "density": 3}
    read = {n for n, k in arguments.items() if code.co_argcount < 4 or code.co_varnames[k] in named}
    return read | {"V", "psi"}.intersection(code.co_names)
