"""A user's own interaction, which takes the place of that of the case's `model.kind`."""

from typing import Any

from mpi_traffic.errors import InputError
from mpi_traffic.models.rules.fingerprint import fingerprint, first_fingerprint

__all__ = ["check", "fingerprint", "fingerprint_as"]
SIGNATURE = "rule(state, partner, gap, density, parameter)"


def check(rule: Any) -> None:
    """Refuse, before any work, what Numba cannot compile from five numbers to one."""
    import numba

    function = getattr(rule, "py_func", rule)
    compile_now = numba.njit(numba.float64(*[numba.float64] * 5))
    errors = numba.core.errors
    try:
        compile_now(function)
    except (errors.NumbaError, errors.UnsupportedBytecodeError, TypeError) as error:
        compile_now(lambda state, b, c, d, e: state)  # If this fails too, the rule is not to blame.
        cause = " ".join(str(error).split())[:400]
        raise InputError(
            f"rule = {getattr(function, '__name__', function)!r} cannot be compiled ({cause}); "
            f"write a Numba function {SIGNATURE} that returns the new state"
        ) from None


def fingerprint_as(stored: str, rule: Any) -> str:
    """The rule's fingerprint of the kind that `stored` is, so that the two can be compared."""
    return first_fingerprint(rule) if ", checksum " in stored else fingerprint(rule)
