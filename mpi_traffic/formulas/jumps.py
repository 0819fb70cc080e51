"""Where a formula jumps as one of its variables grows: a light that switches, a limit that ends."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.formulas.formula import Formula, Node, nodes_of, variables_in

COMPARISONS = ("<", "<=", ">", ">=")
STEPS = (*COMPARISONS, "floor")
SAMPLES = 2**18 + 1
MOST_JUMPS = 50_000
BISECTIONS = 60


def jumps(formula: Formula, variable: str, low: float, high: float) -> Reals:
    """The jumps of its comparisons, floors and remainders that depend on `variable` alone.

    Each part is searched on both sides of the jumps of the parts within it, so `t % 60 < 1e-9`
    is found although no even sample would fall into it.
    """
    found = np.empty(0)
    points = np.linspace(low, high, SAMPLES) if formula.uses(variable) else found
    for node in dict.fromkeys(map(_step_in, nodes_of(formula.tree))):
        if node is None or variables_in(node) != {variable}:
            continue
        before, after = _brackets(Formula(formula.text, (variable,), node), points)
        points, found = np.unique([*points, *before, *after]), np.union1d(found, after)
        if len(found) > MOST_JUMPS:
            raise InputError(f"jumps more than {MOST_JUMPS:,} times in {variable}; slow it down")
    return found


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
    return node if node[0] in STEPS else None


def _brackets(step: Formula, points: Reals) -> tuple[Reals, Reals]:
    levels = np.nan_to_num(step.at(points))
    changes = np.flatnonzero(np.diff(levels))
    before, after = points[changes], points[changes + 1]
    for _ in range(BISECTIONS if len(changes) else 0):
        middle = 0.5 * (before + after)
        unchanged = step.at(middle) == levels[changes]
        before, after = np.where(unchanged, middle, before), np.where(unchanged, after, middle)
    return before, after


def is_stepwise(formula: Formula, variable: str) -> bool:
    """Does it stay the same, as `variable` grows, from each of its `jumps` to the next?"""

    def holds(node: Node) -> bool:
        if not isinstance(node, tuple):
            return node != variable
        return (node[0] in STEPS and variables_in(node) == {variable}) or all(map(holds, node[1:]))

    return holds(formula.tree)
