"""The numbers in formulas, as data: machine code depends on a formula's shape alone.

Compiled code reads them from one table, which it finds by name when it is loaded. Each call
from Python first puts its own numbers there. Passing them as an argument instead would have
every function of a model, a user's included, hand them on.
"""

import threading
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

SYMBOL = "mpi_traffic_numbers"
TIME = 0  # the slot of t
TABLE = np.zeros(2**15)
# The same memory, quicker to write from Python.
SLOTS: Any = TABLE.data
BYTES = SLOTS.cast("B")
# Held from filling the table until the call returns.
LOCK = threading.Lock()
binding.add_symbol(SYMBOL, TABLE.ctypes.data)


@intrinsic
def number(_: Any, slot: Any) -> Any:
    """TABLE[slot]. It cannot change during a call, so LLVM may lift it out of loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.module.globals.get(SYMBOL)
        if table is None:
            kind = ir.ArrayType(ir.DoubleType(), len(TABLE))
            table = ir.GlobalVariable(builder.module, kind, SYMBOL)
            table.global_constant = True
        return builder.load(builder.gep(table, [ir.IntType(64)(0), values[0]], inbounds=True))

    return types.float64(types.int64), generate
