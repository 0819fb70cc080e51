"""Compiling generic loops together with the physics of one case.

A loop is written once and calls `physics.kernel(...)`, `physics.interact(...)` and so on.
`Compiled(loop, Physics(...))` copies it with those names bound, so that LLVM inlines and
vectorises them as if they had been typed in place.
"""

import hashlib
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from mpi_traffic.compiled import cache, numbers, physics
from mpi_traffic.compiled.formulas import function_from, source_of
from mpi_traffic.compiled.jit import OPTIONS, inline
from mpi_traffic.formulas.formula import Formula


class Physics:
    """The functions and constants that `physics.NAME` stands for in one compiled loop."""

    def __init__(self, **parts: Formula | Callable[..., Any] | bool) -> None:
        if unknown := parts.keys() - physics.__annotations__:
            raise TypeError(f"declare {', '.join(sorted(unknown))} in compiled/physics.py")
        self.parts, self.time = parts, 0.0

    def set_time(self, time: float) -> None:
        """What t stands for in the formulas, from the next call on."""
        self.time = time


class _Binding:
    """The parts that one loop can reach. Others may change without its being compiled anew."""

    def __init__(self, function: Callable[..., Any], parts: Mapping[str, Any]) -> None:
        table = [0.0]  # numbers.TIME
        self._parts = {
            name: source_of(parts[name], table) if isinstance(parts[name], Formula) else parts[name]
            for name in sorted(parts.keys() & _names_within_reach(function, parts))
        }
        self.numbers = np.array(table)
        # Code from outside the package can change unseen, so it is never cached on disk.
        self.cacheable = all(_is_ours(part) for part in self._parts.values())
        self.identity = repr([(name, _describe(part)) for name, part in self._parts.items()])

    def bind(self, function: Callable[..., Any], tag: str) -> FunctionType:
        """A copy of `function` in which `physics` means these parts."""
        namespace = ModuleType("physics")
        for name, part in self._parts.items():
            if isinstance(part, str):
                part = function_from(part)
            if callable(part):
                part = inline(_copy(part, namespace, tag))
            setattr(namespace, name, part)
        return _copy(function, namespace, tag)


def _plain(function: Any) -> Any:
    return getattr(function, "py_func", function)


def _is_ours(part: object) -> bool:
    return not callable(part) or cache.watches(_plain(part).__module__)


def _describe(part: object) -> str:
    if callable(part):
        return f"{_plain(part).__module__}.{_plain(part).__qualname__}"
    return repr(part)


def _helpers(function: Any) -> dict[str, Any]:
    """The compiled functions that `function` calls and that use `physics`, however indirectly."""
    source = _plain(function)
    named = {name: source.__globals__.get(name) for name in source.__code__.co_names}
    return {
        name: helper
        for name, helper in named.items()
        if hasattr(helper, "py_func")
        and helper is not function
        and ("physics" in helper.py_func.__code__.co_names or _helpers(helper))
    }


def _names_within_reach(function: Callable[..., Any], parts: Mapping[str, Any]) -> set[str]:
    names: set[str] = set()
    waiting = [function]
    while waiting:
        caller = waiting.pop()
        new = set(_plain(caller).__code__.co_names) - names
        waiting += [*_helpers(caller).values(), *filter(callable, map(parts.get, new))]
        names |= new
    return names


def _copy(function: Callable[..., Any], namespace: ModuleType, tag: str) -> FunctionType:
    source = _plain(function)
    names = dict(source.__globals__)
    if names.get("physics") is physics:
        names["physics"] = namespace
    for name, helper in _helpers(function).items():
        names[name] = inline(_copy(helper, namespace, tag))
    copy = FunctionType(
        source.__code__, names, source.__name__, source.__defaults__, source.__closure__
    )
    # Numba names cache files and machine symbols after this, and they must not collide.
    copy.__qualname__ = f"{source.__qualname__}_{tag}"
    return copy


_loaded: dict[str, Any] = {}


class Compiled:
    """A loop that Python calls. The first call compiles it, or loads it from the cache."""

    def __init__(self, function: Callable[..., Any], parts: Physics | None = None) -> None:
        self._function = function
        self._physics = parts or Physics()
        self._binding = _Binding(function, self._physics.parts)
        self._table = numbers.TABLE[: len(self._binding.numbers)]
        self.dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            self.dispatcher = self._load(tuple(numba.typeof(value) for value in arguments))
        with numbers.LOCK:
            self._table[:] = self._binding.numbers
            self._table[numbers.TIME] = self._physics.time
            return self.dispatcher(*arguments)

    def _load(self, signature: tuple[Any, ...]) -> Any:
        identity = f"{_describe(self._function)} {signature} {self._binding.identity}"
        tag = hashlib.sha256(identity.encode()).hexdigest()[:16]

        def fresh() -> Any:
            return numba.njit(self._binding.bind(self._function, tag), **OPTIONS)

        if not (self._binding.cacheable and _is_ours(self._function)):
            return fresh()
        if tag not in _loaded:
            _loaded[tag] = cache.compile_once(fresh, signature, tag)
        return _loaded[tag]
