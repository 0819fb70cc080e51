"""What compiled code needs of C in order to pass messages: addresses, calls, naps and a clock."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

INT, LONG = ir.IntType(32), ir.IntType(64)


@intrinsic
def bytes_of(_: Any, array: Any, first: Any, stop: Any) -> Any:
    """The address and the size of array[first:stop]."""
    span = types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        address = builder.ptrtoint(builder.gep(view.data, [values[1]]), LONG)
        size = builder.mul(builder.sub(values[2], values[1]), view.itemsize)
        return context.make_tuple(builder, span, [address, size])

    return span(array, types.int64, types.int64), generate


@intrinsic
def copy_bytes(_: Any, to: Any, start: Any, size: Any) -> Any:
    """From one address to another."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        destination, origin = (builder.inttoptr(value, cgutils.voidptr_t) for value in values[:2])
        cgutils.raw_memmove(builder, destination, origin, values[2], 1)

    return types.none(types.int64, types.int64, types.int64), generate


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a C function of ints and pointers that returns 0, and raise if it returns more.

    Both kinds travel in a slot of 64 bits. So the same machine code serves MPICH, whose handles
    are ints, and Open MPI, whose handles are pointers.
    """
    count = len(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = builder.inttoptr(values[0], ir.FunctionType(INT, [LONG] * count).as_pointer())
        code = builder.call(function, cgutils.unpack_tuple(builder, values[1]))
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, code)):
            context.call_conv.return_user_exc(builder, OSError, ("MPI could not pass a message",))

    return types.none(types.int64, types.UniTuple(types.int64, count)), generate


def _call_by_name(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(INT, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def sched_yield(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _call_by_name(builder, "sched_yield")

    return types.none(), generate


@intrinsic
def sleep(_: Any, seconds: Any) -> Any:
    """Like `time.sleep`, this lets Python handle signals: a second Ctrl-C ends an endless wait."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        microseconds = builder.fptoui(builder.fmul(values[0], values[0].type(1e6)), INT)
        _call_by_name(builder, "usleep", microseconds)
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        raised = _call_by_name(builder, "PyErr_CheckSignals")
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, raised)):
            context.call_conv.return_exc(builder)

    return types.none(types.float64), generate


@intrinsic
def nanoseconds(_: Any) -> Any:
    """`time.monotonic_ns`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.ArrayType(LONG, 2))
        _call_by_name(builder, "clock_gettime", INT(time.CLOCK_MONOTONIC), moment)
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(moment), 2)
        return builder.add(builder.mul(seconds, LONG(10**9)), rest)

    return types.int64(), generate
