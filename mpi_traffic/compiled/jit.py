"""Marking the functions that compiled loops may call."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without Numba's reference counting.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def jit(function: Function) -> Function:
    """Make a function callable from compiled code (and only from there)."""
    return numba.njit(function, no_cpython_wrapper=True, **OPTIONS)


def inline(function: Function) -> Function:
    """Like `jit`, for a piece of a hot loop: a real call there would stop vectorisation."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **OPTIONS)
