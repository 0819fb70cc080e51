"""The value of a table at a place, in compiled code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mpi_traffic.compiled.intrinsics import float_at

NAME = "mpi_traffic_look_up"


def _search(address: int, place: float) -> float:
    """`address` is that of `Lookup.packed`."""
    count, per_bucket = int(float_at(address, 0)), float_at(address, 1)
    places = address + 16
    values, slopes, firsts = places + 8 * count, places + 16 * count, places + 24 * count
    first, last = float_at(places, 0), float_at(places, count - 1)
    place = (place if place < last else last) if place > first else first
    bucket = int((place - first) * per_bucket)
    low, high = int(float_at(firsts, bucket)), int(float_at(firsts, bucket + 1))
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if float_at(places, middle) <= place else (low, middle - 1)
    return float_at(slopes, low) * (place - float_at(places, low)) + float_at(values, low)


@intrinsic
def look_up(_: Any, address: Any, place: Any) -> Any:
    """A call that LLVM knows to be pure, so that it lifts a look-up in t out of the loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.module.globals.get(NAME)
        if function is None:
            kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
            function = ir.Function(builder.module, kind, NAME)
            function.linkage = "linkonce_odr"
            for attribute in ("readnone", "nounwind", "noinline"):
                function.attributes.add(attribute)
            body = ir.IRBuilder(function.append_basic_block())
            search = context.compile_subroutine(body, _search, signature).fndesc
            body.ret(context.call_internal_no_propagate(body, search, signature, function.args)[1])
        return builder.call(function, values)

    return types.float64(types.int64, types.float64), generate
