"""Where a formula jumps as one of its variables grows: a light that switches, a limit that ends."""

import functools

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.formulas.formula import PARAMETER, TABLE, Formula, Node, nodes_of, variables_in

COMPARISONS = ("<", "<=", ">", ">=")
STEPS = (*COMPARISONS, "floor")
SAMPLES = 2**18 + 1
MOST_JUMPS = 50_000
# Each narrows a bracket to one of so many parts, until it is between neighbouring floats.
ROUNDS, PARTS = 20, 16


def jumps(formula: Formula, variable: str, low: float, high: float) -> Reals:
    """The jumps of its comparisons, floors, remainders and tables in `variable` alone."""
    return _brackets_within(formula.tree, variable, low, high)[1]


@functools.lru_cache(maxsize=2**10)
def _brackets_within(node: Node, variable: str, low: float, high: float) -> tuple[Reals, Reals]:
    """The points just before, and just after, each jump.

    Each part is searched on both sides of the jumps of the parts within it, so `t % 60 < 1e-9`
    is found although no even sample would fall into it.
    """
    if not isinstance(node, tuple) or variable not in variables_in(node):
        return np.empty(0), np.empty(0)
    found = [_brackets_within(operand, variable, low, high) for operand in node[1:]]
    if variables_in(node) == {variable} and (step := _step_in(node)):
        # Between their own corners, straight lines cross once at most.
        straight = node[0] == TABLE or (
            node[0] in COMPARISONS and degree(("+", *node[1:]), variable) < 2
        )
        bends = corners(node, variable)
        bends = np.concatenate([[low, high], bends[(low < bends) & (bends < high)]])
        points = [bends * (1 - 1e-15), bends * (1 + 1e-15)] if node[0] == TABLE else [bends]
        points += [
            np.linspace(low, high, 2 if straight else SAMPLES),
            *(p for pair in found for p in pair),
        ]
        found.append(_brackets(Formula("", (variable,), step), np.unique(np.concatenate(points))))
    before, after = (np.unique(np.concatenate(side)) for side in zip(*found, strict=True))
    if len(after) > MOST_JUMPS:
        raise InputError(f"jumps more than {MOST_JUMPS:,} times in {variable}; slow it down")
    return before, after


def tables_in(node: Node, variable: str) -> list[tuple]:
    parts = (part for part in nodes_of(node) if isinstance(part, tuple) and part[0] == TABLE)
    return [part for part in dict.fromkeys(parts) if variable in variables_in(part)]


def is_table(node: Node) -> bool:
    """Is it one table, times numbers at most?"""
    if not isinstance(node, tuple):
        return False
    varying = [operand for operand in node[1:] if variables_in(operand)]
    return node[0] == TABLE or (node[0] == "*" and len(varying) == 1 and is_table(varying[0]))


def corners(node: Node, variable: str) -> Reals:
    """The places of its tables in `variable`. A table takes that itself, or in other units."""
    tables = tables_in(node, variable)
    places = (table[2].places / Formula("", (variable,), table[1]).at(1.0) for table in tables)
    return np.unique(np.concatenate([[], *places]))


def comparisons(formula: Formula, variable: str) -> list[Formula]:
    """Those in it that depend on `variable` alone."""
    return [
        Formula(formula.text, (variable,), node)
        for node in dict.fromkeys(nodes_of(formula.tree))
        if isinstance(node, tuple) and node[0] in COMPARISONS and variables_in(node) == {variable}
    ]


def _step_in(node: Node) -> Node | None:
    """A piecewise constant formula that jumps where this operation does."""
    if not isinstance(node, tuple):
        return None
    if node[0] == "%":
        return ("floor", ("/", *node[1:]))
    is_step = node[0] in STEPS or (node[0] == TABLE and not node[2].is_linear)
    return node if is_step else None


def _brackets(step: Formula, points: Reals) -> tuple[Reals, Reals]:
    levels = np.nan_to_num(step.at(points))
    changes = np.flatnonzero(np.diff(levels))
    before, after, each = points[changes], points[changes + 1], np.arange(len(changes))
    for _ in range(ROUNDS):
        if (np.nextafter(before, np.inf) >= after).all():
            break
        tried = np.linspace(before, after, PARTS + 1)
        first = (step.at(tried[1:]) != levels[changes]).argmax(axis=0)
        before, after = tried[first, each], tried[first + 1, each]
    return before, after


def is_stepwise(formula: Formula, variable: str) -> bool:
    """Does it stay the same, as `variable` grows, from each of its `jumps` to the next?"""
    return degree(formula.tree, variable) == 0


@functools.lru_cache(maxsize=2**10)
def degree(node: Node, variable: str) -> int:
    """Between its `jumps` and `corners`: 0 if it is level, 1 if it is straight, or else 2."""
    if not isinstance(node, tuple):
        return int(node == variable)
    if variables_in(node) <= {variable} and node[0] != "%" and _step_in(node):
        return 0
    first, *others = degrees = [degree(operand, variable) for operand in node[1:]]
    if node[0] in ("+", "-", "negative", PARAMETER, TABLE) or (node[0] == "where" and not first):
        return max(degrees)
    if node[0] == "*" or (node[0] in ("/", "%") and not any(others)):
        return min(sum(degrees), 2)
    return 2 * any(degrees)
