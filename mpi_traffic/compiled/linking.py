"""Calling one compiled loop from another, by its address.

Inlined, the caller would be compiled anew with each physics of the loops that it calls.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import numbers
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import OPTIONS, jit


class Link(NamedTuple):
    """A `Linked` loop as compiled code takes it."""

    address: int
    numbers: Reals  # of its formulas
    table: Reals  # where it looks for them


NO_LINK = Link(0, np.empty(0), numbers.TABLE)


class Linked(Compiled):
    """A loop that takes one argument and returns nothing. Hold `numbers.LOCK` while it may run."""

    options = OPTIONS | {"no_cpython_wrapper": True}

    def link(self, example: Any) -> Link:
        self.load(example)
        (code,) = self.dispatcher.overloads.values()
        address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        return Link(address, np.frombuffer(self._binding.numbers).copy(), numbers.TABLE)


@jit
def enter(link: Link, time: float) -> int:
    """Put a loop's numbers in place, with `time` as t. Returns its address, for `call_at`."""
    for slot in range(len(link.numbers)):
        link.table[slot] = link.numbers[slot]
    link.table[numbers.TIME] = time
    return link.address


@intrinsic
def call_at(_: Any, address: Any, argument: Any) -> Any:
    """`argument` must have the type of the loop's example."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention, kinds = context.call_conv, (types.none, [argument])
        function = builder.inttoptr(values[0], convention.get_function_type(*kinds).as_pointer())
        status, _ = convention.call_function(builder, function, *kinds, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.none(types.int64, argument), generate
