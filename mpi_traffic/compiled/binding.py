"""Compiling generic loops together with the physics of one case.

A loop is written once and calls `physics.kernel(...)`, `physics.interact(...)` and so on.
`Compiled(loop, Physics(...))` copies it with those names bound, so that LLVM inlines and
vectorises them as if they had been typed in place.
"""

import contextlib
import gc
import hashlib
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from mpi_traffic.compiled import cache, numbers, physics
from mpi_traffic.compiled.formulas import function_from, source_of
from mpi_traffic.compiled.jit import OPTIONS, like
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
        self.numbers = np.array(table).tobytes()
        self.reads_numbers = any("number(" in str(part) for part in self._parts.values())
        # Code from outside the package can change unseen, so it is never cached on disk.
        self.cacheable = all(_is_ours(part) for part in self._parts.values())
        self.identity = repr([(name, _describe(part)) for name, part in self._parts.items()])

    def bind(self, function: Callable[..., Any], tag: str) -> FunctionType:
        """A copy of `function` in which `physics` means these parts."""
        copier = _Copier(tag)
        for name, part in self._parts.items():
            if isinstance(part, str):
                part = function_from(part)
            setattr(copier.physics, name, copier.piece(part) if callable(part) else part)
        return copier.copy(function)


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


class _Copier:
    """Copies functions, with all that they call, so that they see its own `physics`."""

    def __init__(self, tag: str) -> None:
        self.physics, self._tag = ModuleType("physics"), tag
        self._pieces: dict[Any, Any] = {}

    def piece(self, function: Callable[..., Any]) -> Any:
        """A copy for compiled code to call. All callers share it, so it is compiled once."""
        if function not in self._pieces:
            self._pieces[function] = like(function, self.copy(function))
        return self._pieces[function]

    def copy(self, function: Callable[..., Any]) -> FunctionType:
        source = _plain(function)
        names = dict(source.__globals__)
        if names.get("physics") is physics:
            names["physics"] = self.physics
        names |= {name: self.piece(helper) for name, helper in _helpers(function).items()}
        copy = FunctionType(
            source.__code__, names, source.__name__, source.__defaults__, source.__closure__
        )
        # Numba names cache files and machine symbols after this, and they must not collide.
        copy.__qualname__ = f"{source.__qualname__}_{self._tag}"
        return copy


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_loaded: dict[str, Any] = {}


class Compiled:
    """A loop that Python calls. The first call compiles it, or loads it from the cache.

    `same_types` promises that every call has the types of the first. Working them out anew takes
    longer than the rest of a short call.
    """

    options: Mapping[str, Any] = OPTIONS

    def __init__(
        self, function: Callable[..., Any], parts: Physics | None = None, same_types: bool = False
    ) -> None:
        self._function, self._same_types = function, same_types
        self._physics = parts or Physics()
        self._binding = _Binding(function, self._physics.parts)
        self.dispatcher: Any = None
        self._call = self._first_call

    def __call__(self, *arguments: Any) -> Any:
        if not self._binding.reads_numbers:
            return self._call(*arguments)
        with numbers.LOCK:
            numbers.BYTES[: len(self._binding.numbers)] = self._binding.numbers
            numbers.SLOTS[numbers.TIME] = self._physics.time
            return self._call(*arguments)

    def _first_call(self, *arguments: Any) -> Any:
        self.load(*arguments)
        return self._call(*arguments)

    def load(self, *examples: Any) -> None:
        """Do now what the first call would, for arguments of these types."""
        signature = tuple(numba.typeof(value) for value in examples)
        with _without_garbage_collection():
            self.dispatcher = self._load(signature)
            entry_point = self.dispatcher.compile(signature)
        self._call = entry_point if self._same_types else self.dispatcher

    def _load(self, signature: tuple[Any, ...]) -> Any:
        identity = f"{_describe(self._function)} {signature} {self._binding.identity}"
        tag = hashlib.sha256(identity.encode()).hexdigest()[:16]

        def fresh() -> Any:
            return numba.njit(self._binding.bind(self._function, tag), **self.options)

        if not (self._binding.cacheable and _is_ours(self._function)):
            return fresh()
        if tag not in _loaded:
            _loaded[tag] = cache.compile_once(fresh, signature, tag)
        return _loaded[tag]
