"""From a checked formula to a function that Numba can compile."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_traffic.compiled import elementary
from mpi_traffic.formulas.formula import Formula, Node

SERIES = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "power")
NAMES: dict[str, Any] = {
    **{name: getattr(elementary, name) for name in (*SERIES, "where")},
    **{"sqrt": np.sqrt, "atan": math.atan, "abs": abs, "min": min, "max": max, "float": np.float64},
    "__name__": __name__,
    "__builtins__": {},
}
LARGEST_UNROLLED_POWER = 16


def scalar_function(formula: Formula) -> Callable[..., float]:
    """The formula as a Python function of its variables, in their order.

    The source is rebuilt from the checked tree, so none of the user's text is ever run.
    """
    source = f"lambda {', '.join(formula.variables)}: {_source(formula.tree)}"
    return eval(source, dict(NAMES))


def is_costly(formula: object) -> bool:
    """Is it a formula with a function that takes more than a few instructions?"""
    if not isinstance(formula, Formula):
        return False
    return any(f"{name}(" in _source(formula.tree) for name in SERIES)


def _source(node: Node) -> str:
    if isinstance(node, float):
        return f"({node!r})"
    if isinstance(node, str):
        return node
    name, *operands = node
    parts = [_source(operand) for operand in operands]
    if name == "negative":
        return f"(-{parts[0]})"
    if name == "**":
        exponent = operands[1]
        if exponent == 0.5:
            return f"sqrt({parts[0]})"
        if isinstance(exponent, float) and exponent in range(1, LARGEST_UNROLLED_POWER + 1):
            return f"({parts[0]} ** {int(exponent)})"
        name = "power"
    if name in ("<", "<=", ">", ">="):
        return f"float({parts[0]} {name} {parts[1]})"
    if name in ("+", "-", "*", "/"):
        return f"({parts[0]} {name} {parts[1]})"
    return f"{name}({', '.join(parts)})"
