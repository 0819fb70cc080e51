"""Calling one compiled loop from another, by its address.

Inlined, the caller would be compiled anew with each physics of the loops that it calls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import numbers
from mpi_traffic.compiled.binding import Compiled, Physics, _without_garbage_collection
from mpi_traffic.compiled.jit import inline


class Link(NamedTuple):
    """A `Linked` loop as compiled code takes it."""

    address: int
    numbers: Reals  # of its formulas
    table: Reals  # where it looks for them


class Linked(Compiled):
    """A loop that takes one argument and returns nothing. Hold `numbers.LOCK` while it may run."""

    def __init__(self, function: Callable[[Any], None], parts: Physics, example: Any) -> None:
        super().__init__(function, parts)
        signature = (numba.typeof(example),)
        with _without_garbage_collection():
            self.dispatcher = self._load(signature)
            self.dispatcher.compile(signature)
        code = self.dispatcher.overloads[signature]
        address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        self.link = Link(address, np.frombuffer(self._binding.numbers).copy(), numbers.TABLE)


@inline
def call_linked(link: Link, time: float, argument: Any) -> None:
    """`argument` must have the type of the example. `time` is the t of the formulas."""
    for slot in range(len(link.numbers)):
        link.table[slot] = link.numbers[slot]
    link.table[numbers.TIME] = time
    _call(link.address, argument)


@intrinsic
def _call(_: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention, kinds = context.call_conv, (types.none, [argument])
        function = builder.inttoptr(values[0], convention.get_function_type(*kinds).as_pointer())
        status, _ = convention.call_function(builder, function, *kinds, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.none(types.int64, argument), generate
