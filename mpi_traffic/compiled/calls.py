"""Compiled loops with their arguments fixed, and lists of them that run without Python.

Each loop is compiled and cached on its own, so a time loop that runs such lists is compiled only
once, whatever the physics. What changes from call to call must lie in an array, or be the time.
"""

import functools
import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import numbers
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.intrinsics import float_at
from mpi_traffic.compiled.jit import inline
from mpi_traffic.compiled.linking import Linked, call_at


class Call:
    """`function(*arguments)`. Those are ints, floats, arrays, and tuples of them."""

    def __init__(
        self, function: Callable[..., None], *arguments: Any, physics: Physics | None = None
    ) -> None:
        self._arguments = arguments  # Their memory must last.
        self._words = np.array([*_words(arguments)], np.int64)
        self.loop = Linked(_entry_to(function, _kind(arguments)), physics)
        address, self._numbers, _ = self.loop.link(0)
        self.row = address, self._words.ctypes.data, self._numbers.ctypes.data, len(self._numbers)


class Listing(NamedTuple):
    """Lists of calls as compiled code takes them."""

    rows: Integers  # of each call: its code, its arguments, its numbers and their count
    starts: Integers  # of each list, and the end of the last
    table: Reals


class Program:
    """Some lists of calls. Hold `numbers.LOCK` while compiled code may `run` them."""

    def __init__(self, *lists: Iterable[Call]) -> None:
        self._lists = [list(calls) for calls in lists]
        rows = np.array([call.row for calls in self._lists for call in calls], np.int64)
        starts = np.cumsum([0, *map(len, self._lists)])
        self.listing = Listing(rows.reshape(-1, 4), starts, numbers.TABLE)

    def run(self, time: float = 0.0, which: int = 0) -> None:
        with numbers.LOCK:
            _run_from_python(self.listing, which, float(time))


@inline
def run(listing: Listing, which: int, time: float) -> None:
    """`time` is the t of the formulas."""
    rows, starts, table = listing
    table[numbers.TIME] = time
    for k in range(np.uint64(starts[which]), np.uint64(starts[which + 1])):
        for slot in range(numbers.TIME + 1, rows[k, 3]):
            table[np.uint64(slot)] = float_at(rows[k, 2], slot)
        call_at(rows[k, 0], rows[k, 1])


_run_from_python = Compiled(run, same_types=True)


@inline
def now() -> float:
    """The time with which a call is run."""
    return numbers.number(numbers.TIME)


def _words(value: Any) -> Iterator[int]:
    """A value as Numba lays it out."""
    if isinstance(value, np.ndarray):
        yield from (
            0,
            0,
            value.size,
            value.itemsize,
            value.ctypes.data,
            *value.shape,
            *value.strides,
        )
    elif isinstance(value, tuple):
        for part in value:
            yield from _words(part)
    else:
        yield (
            struct.unpack("q", struct.pack("d", value))[0]
            if isinstance(value, float)
            else int(value)
        )


def _kind(value: Any) -> Any:
    """Its Numba type. A flag becomes an integer, so that everything fills whole words."""
    if isinstance(value, tuple):
        return _tuple_of(type(value), *map(_kind, value))
    if isinstance(value, np.ndarray):
        return _array_of(value.dtype, value.ndim, value.flags.c_contiguous)
    return types.float64 if isinstance(value, float) else types.int64


@functools.cache
def _tuple_of(kind: type, *parts: Any) -> Any:
    return types.BaseTuple.from_types(parts, kind)


@functools.cache
def _array_of(dtype: np.dtype, dimensions: int, is_contiguous: bool) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if is_contiguous else "A")


@intrinsic
def _load(_: Any, address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(kind.instance_type).as_pointer()
        return builder.load(builder.inttoptr(values[0], pointer))

    return kind.instance_type(types.int64, kind), generate


# What `_entry_to` binds.
_function: Any = None
_KIND: Any = None


def _entry(address: int) -> None:
    _function(*_load(address, _KIND))


@functools.cache
def _entry_to(function: Callable[..., None], kind: Any) -> FunctionType:
    """A function that takes the address of the arguments."""
    names = {"_function": inline(function), "_KIND": kind, "_load": _load}
    entry = FunctionType(_entry.__code__, names | {"__name__": function.__module__})
    entry.__qualname__ = f"{function.__name__}{hashlib.sha256(repr(kind).encode()).hexdigest()[:8]}"
    return entry
