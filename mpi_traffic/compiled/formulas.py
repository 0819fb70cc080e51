"""From a checked formula to a function that Numba can compile."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_traffic.compiled import elementary, numbers
from mpi_traffic.compiled.intrinsics import float_at
from mpi_traffic.compiled.lookup import look_up
from mpi_traffic.formulas.formula import COLUMN, PARAMETER, TABLE, Formula, Node, nodes_of

SERIES = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "power")
NAMES: dict[str, Any] = {
    **{name: getattr(elementary, name) for name in (*SERIES, "where", "unit_range", "whole_power")},
    **{"sqrt": np.sqrt, "atan": math.atan, "abs": abs, "min": min, "max": max, "float": np.float64},
    **{"floor": np.floor, "remainder": elementary.remainder, "number": numbers.number},
    **{"look_up": look_up, "float_at": float_at, "address": np.int64},
    "__name__": __name__,
    "__builtins__": {},
}


def source_of(formula: Formula, table: list[float]) -> str:
    """A Python function of the formula's variables but t. Its numbers are added to `table`.

    The source is rebuilt from the checked tree, so none of the user's text is ever run.
    """
    # Code that was written for V(rho) may leave x out, as long as the formula does.
    # `uses` would keep the formula's columns in its cache.
    optional = {"x": "x" if "x" in nodes_of(formula.tree) else "x=0.0"}
    first, *others = (name for name in formula.variables if name != "t")
    arguments = ", ".join([first, *(optional.get(name, name) for name in others)])
    return f"lambda {arguments}: {_source(formula.tree, table)}"


def function_from(source: str) -> Callable[..., float]:
    return eval(source, dict(NAMES))


def is_costly(formula: object) -> bool:
    """Is it a formula with a function that takes more than a few instructions?"""
    if not isinstance(formula, Formula):
        return False
    return not set(SERIES).isdisjoint(re.findall(r"\w+", _source(formula.tree, [])))


def _source(node: Node, table: list[float]) -> str:
    if isinstance(node, float):
        table.append(node)
        return f"number({len(table) - 1})"
    if isinstance(node, str):
        return f"number({numbers.TIME})" if node == "t" else node
    name, *operands = node
    if name in (TABLE, COLUMN):
        function, data = (
            ("look_up", node[2].packed) if name == TABLE else ("float_at", node[2].values)
        )
        address = _source(float(data.ctypes.data), table)
        return f"{function}(address({address}), {_source(node[1], table)})"
    parts = [_source(operand, table) for operand in operands]
    if name == PARAMETER:
        return parts[0]
    if name == "negative":
        return f"(-{parts[0]})"
    if name == "**":
        exponent = operands[1]
        if exponent == 0.5:
            return f"sqrt({parts[0]})"
        if isinstance(exponent, float) and exponent in range(1, 2**elementary.EXPONENT_BITS):
            return f"whole_power({parts[0]}, {parts[1]})"
        name = "power"
    if name in ("<", "<=", ">", ">="):
        return f"float({parts[0]} {name} {parts[1]})"
    if name == "/" and operands[1] == "eta":  # A loop then divides once, not at every meeting.
        return f"({parts[0]} * (1.0 / eta))"
    if name in ("+", "-", "*", "/"):
        return f"({parts[0]} {name} {parts[1]})"
    return f"{'remainder' if name == '%' else name}({', '.join(parts)})"
