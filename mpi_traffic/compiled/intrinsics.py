"""The few operations that Numba cannot spell, as portable LLVM instructions.

None of them checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RUN = 16
WORD = 64


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def copy_run(_: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """target[to : to + RUN] = source[start : start + RUN], as one vector load and store."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(context.get_data_type(source.dtype), RUN).as_pointer()
        destination = _address(context, builder, target, values[0], values[1])
        origin = _address(context, builder, source, values[2], values[3])
        run = builder.load(builder.bitcast(origin, vector), align=1)
        builder.store(run, builder.bitcast(destination, vector), align=1)

    return types.none(target, types.int64, source, types.int64), generate


@intrinsic
def fill_run(_: Any, target: Any, to: Any, value: Any) -> Any:
    """target[to : to + RUN] = value, as one vector store."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(context.get_data_type(target.dtype), RUN)
        run = vector(None)
        for lane in range(RUN):
            run = builder.insert_element(run, values[2], cgutils.int32_t(lane))
        destination = _address(context, builder, target, values[0], values[1])
        builder.store(run, builder.bitcast(destination, vector.as_pointer()), align=1)

    return types.none(target, types.int64, target.dtype), generate


@intrinsic
def shift(_: Any, array: Any, to: Any, start: Any, count: Any) -> Any:
    """array[to : to + count] = array[start : start + count]; the two may overlap."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        destination = _address(context, builder, array, values[0], values[1])
        origin = _address(context, builder, array, values[0], values[2])
        cgutils.raw_memmove(builder, destination, origin, values[3], array.dtype.bitwidth // 8)

    return types.none(array, types.int64, types.int64, types.int64), generate


@intrinsic
def top_bits(_: Any, array: Any, start: Any) -> Any:
    """A word whose bit k is the top bit of the 32-bit array[start + k], for k < WORD."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), WORD)
        origin = _address(context, builder, array, values[0], values[1])
        run = builder.load(builder.bitcast(origin, vector.as_pointer()), align=1)
        return builder.bitcast(builder.icmp_signed("<", run, vector(None)), ir.IntType(WORD))

    return types.uint64(array, types.int64), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit; WORD if there is none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


@intrinsic
def set_bits(_: Any, word: Any) -> Any:
    """How many bits are set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), generate


@intrinsic
def tail(_: Any, array: Any, start: Any) -> Any:
    """array[start:] for start >= 0, without the many tests that a slice compiles to."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.data = builder.gep(view.data, [values[1]])
        view.nitems = builder.sub(view.nitems, values[1])
        view.shape = cgutils.pack_array(builder, [view.nitems])
        return view._getvalue()

    return array(array, types.int64), generate


@intrinsic
def bits_of(_: Any, number: Any) -> Any:
    """The bit pattern of a float."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def float_from(_: Any, bits: Any) -> Any:
    """The float with a given bit pattern."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def fused(_: Any, factor: Any, other: Any, addend: Any) -> Any:
    """factor * other + addend, in one instruction where the processor has one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64")
        return builder.call(function, values)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def choose(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two floats. LLVM may turn `a if c else b` into jumps, and then not vectorise it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*values)

    return types.float64(types.boolean, types.float64, types.float64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] to be brought into the second cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        to_read, second_cache, data = map(cgutils.int32_t, (0, 2, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, to_read, second_cache, data])

    return types.none(array, types.int64), generate


@intrinsic
def float_at(_: Any, address: Any, index: Any) -> Any:
    """Element `index` of the floats at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], ir.DoubleType().as_pointer())
        return builder.load(builder.gep(start, [values[1]], inbounds=True))

    return types.float64(types.int64, types.int64), generate
