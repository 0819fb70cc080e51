"""Numba plumbing: caching, specialising loops to a case, vector arithmetic, random numbers."""

from types import ModuleType
from typing import Any

# What compiled code writes for "the functions of the case at hand"; `jit.Physics` binds it.
physics: Any = ModuleType("physics")
