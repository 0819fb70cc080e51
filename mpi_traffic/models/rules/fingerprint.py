"""Telling whether a user's rule is the one that a checkpoint was written with.

Bytecode differs between Pythons, so a function is known by its syntax tree, together with the
values and functions that it names.
"""

import ast
import enum
import hashlib
import linecache
import sys
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeGuard

import numpy as np

# Their functions are known by name: a new version of a library does not make another rule.
LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "scipy"}
WITHOUT_EFFECT = frozenset({"annotation", "returns", "type_comment", "kind", "ctx"})


def fingerprint(rule: Any) -> str:
    """Changes with what the function computes, and not with its layout or with the Python."""
    function = _plain(rule)
    return f"{function.__name__}, code {_digest(_of_function(function, []))}"


def first_fingerprint(rule: Any) -> str:
    """What versions 1.0.0 and 1.1.0 stored. It is blind to inner functions, and must stay so."""
    function = getattr(rule, "py_func", rule)
    code = function.__code__
    named = [function.__globals__.get(name) for name in code.co_names]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in named if isinstance(value, ModuleType)]
    named += [vars(module).get(name) for module in modules for name in code.co_names]
    parts = [code.co_code, code.co_names, *(c for c in code.co_consts if not hasattr(c, "co_code"))]
    for value in named:
        if hasattr(value, "py_func") and value is not rule:
            parts.append(first_fingerprint(value))
        elif isinstance(value, int | float | tuple | np.ndarray):
            parts.append(np.asarray(value).tolist())
    return f"{function.__name__}, checksum {_digest(parts)}"


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _plain(value: Any) -> Any:
    """The function inside numba.njit or numba.vectorize."""
    if type(value).__module__.startswith("numba."):
        return getattr(value, "__wrapped__", value)
    return value


def _of_function(function: FunctionType, seen: list[object]) -> object:
    code = function.__code__
    names = sorted({name for inner in _nested(code) for name in inner.co_names})
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    named = {name: function.__globals__[name] for name in names if name in function.__globals__}
    named |= {name: cell.cell_contents for name, cell in cells}
    named |= {"=": function.__defaults__, **(function.__kwdefaults__ or {})}
    values = [(name, _of_value(named[name], names, [*seen, function])) for name in sorted(named)]
    return _syntax(function) or _bytecode(code), [pair for pair in values if pair[1] is not None]


def _of_value(value: Any, names: list[str], seen: list[object]) -> object:
    """What Numba would freeze into the code. Of a module, that is its attributes among `names`."""
    value = _plain(value)
    if any(value is earlier for earlier in seen):
        return "recursion"
    if isinstance(value, enum.Enum):
        return _of_value(value.value, names, seen)
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.ndarray):
        return np.asarray(value).tolist()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_of_value(item, names, seen) for item in value]
    is_module = isinstance(value, ModuleType)
    home = value.__name__ if is_module else getattr(value, "__module__", None)
    if isinstance(value, np.ufunc) or str(home).partition(".")[0] in LIBRARIES:
        return getattr(value, "__name__", None)
    if is_module or isinstance(value, enum.EnumType):
        parts = vars(value) if is_module else value.__members__
        return [(n, _of_value(parts[n], names, [*seen, value])) for n in names if n in parts]
    return _of_function(value, seen) if isinstance(value, FunctionType) else None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _bytecode(code: CodeType) -> object:
    """For a function without source, as one typed at a prompt. It holds for this Python only."""
    return [
        (inner.co_code, inner.co_names, [c for c in inner.co_consts if not isinstance(c, CodeType)])
        for inner in _nested(code)
    ]


def _syntax(function: FunctionType) -> object:
    """None if the source is not at hand, or has been edited since the function was made."""
    code = function.__code__
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    with warnings.catch_warnings(action="ignore"):  # The user saw them on the first reading.
        try:
            module = ast.parse(text)
            found = [(top, n) for top in module.body for n in ast.walk(top) if _defines(n, code)]
            if len(found) != 1:
                return None
            ((statement, node),) = found
            # A file is compiled whole, and a notebook's cell statement by statement.
            trees = (module, ast.Module([statement], []))
            compiled = [compile(tree, "", "exec", dont_inherit=True) for tree in trees]
        except (SyntaxError, ValueError):
            return None
    if _bytecode(code) not in [_bytecode(c) for whole in compiled for c in _at(code, whole)]:
        return None
    return _of_node([node.args, node.body])


def _at(code: CodeType, whole: CodeType) -> Iterator[CodeType]:
    return (inner for inner in _nested(whole) if inner.co_firstlineno == code.co_firstlineno)


def _defines(node: ast.AST, code: CodeType) -> TypeGuard[ast.FunctionDef | ast.Lambda]:
    if isinstance(node, ast.Lambda):
        return ("<lambda>", node.lineno) == (code.co_name, code.co_firstlineno)
    if isinstance(node, ast.FunctionDef):
        first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    return False


def _of_node(node: Any) -> object:
    """As ast.dump, without docstrings, annotations and the empty fields that new Pythons add."""
    if isinstance(node, list):
        return [_of_node(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = {name: value for name, value in ast.iter_fields(node) if name not in WITHOUT_EFFECT}
    parts = [(name, _of_node(fields[name])) for name in sorted(fields)]
    return type(node).__name__, [part for part in parts if part[1] not in (None, [])]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
