"""Non-local kinetic traffic models on MPI ranks, beside their macroscopic limits.

The names below are the public interface; the modules under them are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mpi_traffic.errors import InputError, StoppedEarly, TrafficError

if TYPE_CHECKING:
    from mpi_traffic.api import fit, optimise, prepare, simulate
    from mpi_traffic.io.reader import open_result
    from mpi_traffic.loading.case import Case
    from mpi_traffic.loading.load import load_case

__version__ = "1.2.0"
__all__ = [
    "Case",
    "InputError",
    "StoppedEarly",
    "TrafficError",
    "fit",
    "load_case",
    "open_result",
    "optimise",
    "prepare",
    "simulate",
]

# Imported on first use, so that importing the package starts neither MPI nor Numba.
_MODULES = {
    "Case": "loading.case",
    "fit": "api",
    "load_case": "loading.load",
    "open_result": "io.reader",
    "optimise": "api",
    "prepare": "api",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
