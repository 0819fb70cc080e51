"""Users' formulas: parsed into a tree of allowed arithmetic, and evaluated with NumPy."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpi_traffic.errors import InputError
from mpi_traffic.formulas.lookup import Lookup

LONGEST_TEXT = 1_000
DEEPEST_NESTING = 50
MOST_POINTS_KEPT = 4096

# A number, a variable's name, or (operation, operand, ...). A named number is (PARAMETER, value).
# That is never folded or unrolled, so the shape of a formula does not depend on its value.
Node: TypeAlias = float | str | tuple[Any, ...]
PARAMETER = "parameter"
# (TABLE, place, Lookup), and (COLUMN, whole number, Lookup) for the value with that index.
TABLE, COLUMN = "table", "column"

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
ARGUMENT_COUNTS = {"min": 2, "max": 2, "where": 3}
OPERATORS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("+", np.add),
    ast.Sub: ("-", np.subtract),
    ast.Mult: ("*", np.multiply),
    ast.Div: ("/", np.divide),
    ast.Mod: ("%", lambda a, b: a - b * np.floor(np.divide(a, b))),
    ast.Pow: ("**", np.power),
    ast.USub: ("negative", np.negative),
    ast.Lt: ("<", np.less),
    ast.LtE: ("<=", np.less_equal),
    ast.Gt: (">", np.greater),
    ast.GtE: (">=", np.greater_equal),
}
OPERATIONS: dict[str, Callable[..., Any]] = (
    FUNCTIONS
    | dict(OPERATORS.values())
    | {TABLE: lambda place, lookup: lookup.at(place)}
    | {"unit_range": lambda value: np.fmin(np.fmax(value, 0.0), 1.0)}
)

# What people type or paste from a paper.
SIGNS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "−": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">="}
)
SPELLINGS = {"ρ": "rho", "λ": "lam", "lambda": "lam", "η": "eta", "π": "pi", "ln": "log"}


@dataclass(frozen=True)
class Formula:
    """Arithmetic in a fixed list of variables. Make one with `parse_formula`."""

    text: str
    variables: tuple[str, ...]
    tree: Node

    @classmethod
    def of_table(cls, variable: str, lookup: Lookup) -> "Formula":
        return cls("a table", (variable,), (TABLE, variable, lookup))

    @classmethod
    def of_number(cls, value: float, *variables: str) -> "Formula":
        return cls(repr(value), variables, (PARAMETER, float(value)))

    @classmethod
    def one_of(cls, formulas: Sequence["Formula"]) -> "Formula":
        """With a new first variable, which is the number of the formula that is meant."""
        tree = formulas[-1].tree
        for k in reversed(range(len(formulas) - 1)):
            if formulas[k].tree != tree:
                tree = ("where", ("<", "which", k + 0.5), formulas[k].tree, tree)
        return cls(formulas[0].text, ("which", *formulas[0].variables), tree)

    def combined(self, operation: str, other: "Formula | float") -> "Formula":
        """`other` may only use the variables of this formula."""
        operand = other.tree if isinstance(other, Formula) else (PARAMETER, float(other))
        return Formula(self.text, self.variables, (operation, self.tree, operand))

    def with_density(self, density: Node) -> "Formula":
        """With this expression in place of rho."""
        return Formula(self.text, self.variables, _substituted(self.tree, {"rho": density}))

    def uses(self, *names: str) -> bool:
        return not variables_in(self.tree).isdisjoint(names)

    def kinds(self, variable: str, points: NDArray[np.float64]) -> NDArray[np.int64]:
        """For each point, the first at which this is the same formula in the other variables."""
        if len(points) > MOST_POINTS_KEPT:
            return self._kinds(variable, points)
        return _kept_kinds(self, variable, np.asarray(points, float).tobytes()).copy()

    def _kinds(self, variable: str, points: NDArray[np.float64]) -> NDArray[np.int64]:
        parts = [
            Formula("", (variable,), part).at(points) for part in _parts_in(self.tree, variable)
        ]
        if not parts:
            return np.zeros(len(points), np.int64)
        rows = np.column_stack(parts).view(f"V{8 * len(parts)}")[:, 0]
        _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
        return firsts[which]

    def at_places(self, x: NDArray[np.float64]) -> "Formula":
        """With the whole number k in place of x[k], and all that depends on x alone worked out."""

        def resolved(node: Node) -> Node:
            if variables_in(node) == {"x"}:
                return (COLUMN, "k", Lookup(x, Formula("", ("x",), node).at(x), False))
            if not isinstance(node, tuple):
                return node
            return (node[0], *map(resolved, node[1:]))

        return Formula(
            self.text, tuple(name.replace("x", "k") for name in self.variables), resolved(self.tree)
        )

    def at(self, *values: ArrayLike) -> NDArray[np.float64]:
        """Evaluate on arrays, in the order of `variables`. Unused last ones may be left out."""
        arrays = [np.asarray(value, float) for value in values]
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, dict(zip(self.variables, arrays, strict=False)))
        return np.full(np.broadcast(*arrays).shape if arrays else (), result)

    def given(self, **values: NDArray[np.float64]) -> "Formula":
        """With the parts in these variables alone worked out, for many calls of `at` with them."""

        def worked_out(node: Node) -> Node:
            if not isinstance(node, tuple):
                return node
            if (used := variables_in(node)) and used <= values.keys():
                return (PARAMETER, _evaluate(node, values))
            return (node[0], *map(worked_out, node[1:]))

        with np.errstate(all="ignore"):
            return Formula(self.text, self.variables, worked_out(self.tree))

    def steepest(self, points: NDArray[np.float64]) -> float:
        """The largest slope between neighbouring points. Where it is undefined it counts as 0."""
        return float(np.abs(np.diff(np.nan_to_num(self.at(points))) / np.diff(points)).max())

    def substitute(self, **meanings: "Formula | float") -> "Formula":
        """This formula with some variables replaced by numbers, or by formulas in the others."""
        trees = {name: getattr(meaning, "tree", meaning) for name, meaning in meanings.items()}
        variables = tuple(name for name in self.variables if name not in meanings)
        return Formula(self.text, variables, _substituted(self.tree, trees))

    def scaled(self, result: float, **variables: float) -> "Formula":
        """This formula in other units, given as the size of each new one in the old."""
        trees = {name: ("*", name, (PARAMETER, size)) for name, size in variables.items()}
        tree = ("*", _substituted(self.tree, trees), (PARAMETER, 1 / result))
        return Formula(self.text, self.variables, tree)

    def clipped(self) -> "Formula":
        """This formula, held to [0, 1]. It is 0 where it is undefined, as a root is past a jam."""
        return Formula(self.text, self.variables, ("unit_range", self.tree))


@functools.lru_cache(maxsize=32)  # Setting up one solver asks the same a dozen times.
def _kept_kinds(formula: Formula, variable: str, points: bytes) -> NDArray[np.int64]:
    return formula._kinds(variable, np.frombuffer(points))


def nodes_of(node: Node) -> Iterator[Node]:
    """All parts of a tree, each before the operation that takes it."""
    for operand in node[1:] if isinstance(node, tuple) else ():
        yield from nodes_of(operand)
    yield node


@functools.lru_cache(maxsize=2**12)
def variables_in(node: Node) -> frozenset[str]:
    if isinstance(node, tuple):
        return frozenset().union(*map(variables_in, node[1:]))
    return frozenset([node] if isinstance(node, str) else [])


def _parts_in(node: Node, variable: str) -> Iterator[Node]:
    """The largest parts of a tree that depend on `variable` alone."""
    if variables_in(node) == {variable}:
        yield node
    elif isinstance(node, tuple) and variable in variables_in(node):
        for operand in node[1:]:
            yield from _parts_in(operand, variable)


def parse_formula(
    text: str, variables: tuple[str, ...], parameters: Mapping[str, "float | Formula"] | None = None
) -> Formula:
    """Raises InputError, with the cause and the remedy, unless `text` is allowed arithmetic."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"is longer than {LONGEST_TEXT} characters; shorten it")
    numbers = {
        name: getattr(value, "tree", (PARAMETER, value))
        for name, value in (parameters or {}).items()
    }
    names = (*variables, *numbers)
    source = " ".join(text.lower().translate(SIGNS).split())
    source = re.sub(r"[^\W\d]\w*", lambda word: SPELLINGS.get(word[0], word[0]), source)
    try:
        with warnings.catch_warnings(action="ignore"):
            expression = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal("cannot be read as a formula", names) from None
    tree = _checked(expression, names, depth=0)
    for name in sorted(variables_in(tree) & numbers.keys()):
        for along in variables_in(numbers[name]) - {*variables}:
            raise InputError(
                f"uses {name}, which varies in {along}, but it may only vary in "
                f"{' and '.join(variables)}; make {name} a number"
            )
    return Formula(text, variables, _substituted(tree, numbers))


def _refusal(cause: str, variables: tuple[str, ...]) -> InputError:
    return InputError(
        f"{cause}; write arithmetic in {', '.join(variables[:12])} with numbers, pi, e, "
        f"+ - * / ** % < > and the functions {', '.join(FUNCTIONS)}"
    )


def _checked(node: ast.expr, variables: tuple[str, ...], depth: int) -> Node:
    if depth > DEEPEST_NESTING:
        raise InputError(f"nests more than {DEEPEST_NESTING} operations; simplify it")

    def apply(operation: str, *operands: ast.expr) -> Node:
        return _folded((operation, *(_checked(part, variables, depth + 1) for part in operands)))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(float(value) if value < 1e308 else math.inf)
        case ast.Name(id=name) if name in variables or name in CONSTANTS:
            return CONSTANTS.get(name, name)
        case ast.Name(id=name):
            raise _refusal(f"uses the unknown name '{name}'", variables)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _checked(operand, variables, depth + 1)
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
            return apply(OPERATORS[type(sign)][0], operand)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)][0], left, right)
        case ast.Compare(left=left, ops=ops, comparators=rest) if {*map(type, ops)} <= {*OPERATORS}:
            pairs = zip(ops, [left, *rest], rest, strict=False)
            if len(ops) <= 2:
                tests = [apply(OPERATORS[type(op)][0], a, b) for op, a, b in pairs]
                return functools.reduce(lambda a, b: _folded(("*", a, b)), tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
            wanted = ARGUMENT_COUNTS.get(name, 1)
            if len(arguments) != wanted:
                raise InputError(f"gives {name} {len(arguments)} arguments; give it {wanted}")
            return apply(name, *arguments)
    raise _refusal("is not plain arithmetic", variables)


def _folded(node: tuple[Any, ...]) -> Node:
    """Work out an operation on constants now, so that compiled loops need not."""
    if all(isinstance(operand, float) for operand in node[1:]):
        with np.errstate(all="ignore"):
            return _finite(float(_evaluate(node, {})))
    return node


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise InputError("has a constant part that is infinite or undefined; correct it")
    return value


def _evaluate(node: Node, values: dict[str, Any]) -> Any:
    if isinstance(node, float | Lookup):
        return node
    if isinstance(node, str):
        return values[node]
    if node[0] == PARAMETER:
        return node[1]
    operands = [_evaluate(operand, values) for operand in node[1:]]
    return np.asarray(OPERATIONS[node[0]](*operands), float)


def _substituted(node: Node, trees: dict[str, Any]) -> Node:
    if isinstance(node, tuple):
        return (node[0], *(_substituted(operand, trees) for operand in node[1:]))
    return trees.get(node, node) if isinstance(node, str) else node
