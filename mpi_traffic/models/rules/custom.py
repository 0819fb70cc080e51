"""A user's own interaction, which takes the place of that of the case's `model.kind`."""

import hashlib
from types import ModuleType
from typing import Any

import numpy as np

from mpi_traffic.errors import InputError

SIGNATURE = "rule(state, partner, gap, density, parameter)"


def check(rule: Any) -> None:
    """Refuse, before any work, what Numba cannot compile from five numbers to one."""
    import numba

    function = getattr(rule, "py_func", rule)
    try:
        numba.njit(numba.float64(*[numba.float64] * 5))(function)
    except (numba.core.errors.NumbaError, TypeError) as error:
        cause = " ".join(str(error).split())[:400]
        raise InputError(
            f"rule = {getattr(function, '__name__', function)!r} cannot be compiled ({cause}); "
            f"write a Numba function {SIGNATURE} that returns the new state"
        ) from None


def fingerprint(rule: Any) -> str:
    """Changes with the function's code and with the numbers and functions that it names."""
    function = getattr(rule, "py_func", rule)
    code = function.__code__
    named = [function.__globals__.get(name) for name in code.co_names]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in named if isinstance(value, ModuleType)]
    named += [vars(module).get(name) for module in modules for name in code.co_names]
    parts = [code.co_code, code.co_names, *(c for c in code.co_consts if not hasattr(c, "co_code"))]
    for value in named:
        if hasattr(value, "py_func") and value is not rule:
            parts.append(fingerprint(value))
        elif isinstance(value, int | float | tuple | np.ndarray):
            parts.append(np.asarray(value).tolist())
    return f"{function.__name__}, checksum {hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"
