"""Marking the functions that compiled loops may call.

Numba would optimise each of them and make machine code of it, and then do both again in every
caller. These are only ever called from compiled code, so all that is left to the outermost loop.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without Numba's reference counting.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
LANES = 16


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WideLibrary(_UnoptimisedLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            place = {block: k for k, block in enumerate(function.blocks)}
            for block in function.blocks:
                jump = block.terminator
                if any(place.get(target, len(place)) <= place[block] for target in jump.operands):
                    jump.set_metadata("llvm.loop", _wide_loop(module))
        super().add_ir_module(module)


def _features() -> str:
    return cpu_target.target_context.codegen().magic_tuple()[-1]


def _wide_loop(module: ir.Module) -> ir.MDValue:
    width = 8 if "+avx512f" in _features() else 4  # floats in one register
    hints = {"vectorize.width": width, "interleave.count": LANES // width}
    nodes = [module.add_metadata([f"llvm.loop.{k}", ir.IntType(32)(n)]) for k, n in hints.items()]
    loop = ir.MDValue(module, nodes, name=str(len(module.metadata)))
    loop.operands = (loop, *nodes)  # LLVM tells loops apart by a reference to themselves.
    return loop


class _ForLinkingOnly(Compiler):
    library = _UnoptimisedLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = self.library(state.targetctx.codegen(), function.__qualname__)
        compiled = super().compile_extra(function)
        # Numba knows a compiled function by its entry point, which must be a built-in of its own.
        entry_point = object().__sizeof__
        state.targetctx.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)


class _Wide(_ForLinkingOnly):
    library = _WideLibrary


_PIECE = {"no_cpython_wrapper": True, "pipeline_class": _ForLinkingOnly, **OPTIONS}


def jit(function: Function) -> Function:
    """Make a function callable from compiled code (and only from there)."""
    return numba.njit(function, **_PIECE)


def inline(function: Function) -> Function:
    """Like `jit`, for a piece of a hot loop: a real call there would stop vectorisation."""
    return numba.njit(function, forceinline=True, **_PIECE)


def wide(function: Function) -> Function:
    """Like `inline`, and its loops do LANES iterations at once if they can be vectorised.

    That is several registers' worth, so the processor has other work while one awaits its result.
    """
    return numba.njit(function, forceinline=True, **_PIECE | {"pipeline_class": _Wide})


def like(marked: Any, function: Function) -> Function:
    """Mark `function` as `marked` was; for a plain function, as `inline`."""
    compiler = getattr(marked, "_compiler", None)
    return (wide if compiler and compiler.pipeline_class is _Wide else inline)(function)
