"""Messages from compiled code: `send` and `receive` any number of them, then `complete` them.

Those between two ranks match in order. One to oneself is a copy, and must be sent before it is
received. The addresses of MPI's functions are data, so the machine code can be cached, and it
runs without any MPI library.
"""

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.parallel import waiting
from mpi_traffic.parallel.native import bytes_of, call, copy_bytes, sched_yield, sleep

TAG = 2
# MPI counts in 31 bits. In words of this many bytes, that is enough for 10⁹ floats.
WORD = 4
FUNCTIONS = ("Isend", "Irecv", "Test", "Iprobe", "Get_count")
LINE = np.dtype(
    [
        ("status", np.int64, 8),  # room for any library's MPI_Status
        *[(name, np.int64) for name in (*FUNCTIONS, "comm", "word", "rank")],
        ("sharers", np.float64),  # as in waiting.py
        ("posted", np.int64),  # messages since the last `complete`
        ("copied", np.int64),  # no message to oneself before this one is still to be received
        ("mine", np.float64),  # the two sides of `largest`
        ("theirs", np.float64),
        ("answer", np.int32),  # where MPI writes a flag or a count
    ],
    align=True,
)
MINE, THEIRS, ANSWER = (dict(LINE.fields or {})[name][1] for name in ("mine", "theirs", "answer"))
# A message under way: MPI's request, or the bytes that a rank has sent to itself.
POSTED = np.dtype([(name, np.int64) for name in ("request", "to_self", "address", "size")])
Span = tuple[int, int]


class Wire(NamedTuple):
    """From `Team.wire`."""

    line: NDArray  # one LINE
    posted: NDArray  # of dtype POSTED
    sent: Integers  # the team's count of messages, bytes and collectives


def connect(comm: Any, sharers: float, most_messages: int, sent: Integers) -> Wire:
    """`comm` is None for a rank that is alone."""
    line = np.zeros(1, LINE) if comm is None else _library().copy()
    line["sharers"] = sharers
    if comm is not None:
        line["comm"], line["rank"] = _handle(comm), comm.rank
    return Wire(line, np.zeros(most_messages, POSTED), sent)


@functools.cache
def _library() -> NDArray:
    from mpi4py import MPI

    line = np.zeros(1, LINE)
    library = ctypes.CDLL(MPI.__file__)  # Leads to the very library that mpi4py has loaded.
    for name in FUNCTIONS:
        line[name] = ctypes.cast(library[f"MPI_{name}"], ctypes.c_void_p).value
    line["word"] = _handle(MPI.INT32_T)
    return line


def _handle(thing: Any) -> int:
    from mpi4py import MPI

    is_int = MPI._sizeof(thing) == ctypes.sizeof(ctypes.c_int)
    return (ctypes.c_int if is_int else ctypes.c_int64)(thing.handle).value


@jit
def send(wire: Wire, to: int, span: Span) -> None:
    """`span` is from `bytes_of`. Leave those bytes alone until `complete`."""
    line = wire.line[0]
    _post(wire, line.Isend, to, span)
    if to != line.rank:
        wire.sent[0] += 1
        wire.sent[1] += span[1]


@jit
def receive(wire: Wire, source: int, span: Span) -> None:
    """The message may be shorter than `span`."""
    line = wire.line[0]
    if source == line.rank:
        message = wire.posted[_next_to_self(wire)]
        copy_bytes(span[0], message.address, message.size)
        line.copied += 1
    else:
        _post(wire, line.Irecv, source, span)


@jit
def size_of_next(wire: Wire, source: int) -> int:
    """Wait until a message from `source` is there to be received. Returns its bytes."""
    line, status = wire.line[0], bytes_of(wire.line, 0, 1)[0]
    if source == line.rank:
        return wire.posted[_next_to_self(wire)].size
    polls, slept = 0, 0.0
    while True:
        call(line.Iprobe, (source, TAG, line.comm, status + ANSWER, status))
        if line.answer:
            call(line.Get_count, (status, line.word, status + ANSWER))
            return line.answer * WORD
        polls += 1
        slept += _pause(line.sharers, polls, slept)


@jit
def complete(wire: Wire) -> None:
    """Wait until all that was posted has gone or come."""
    line, status = wire.line[0], bytes_of(wire.line, 0, 1)[0]
    done, polls, slept = 0, 0, 0.0
    while done < line.posted:
        line.answer = wire.posted[done].to_self
        if not line.answer:
            call(line.Test, (bytes_of(wire.posted, done, done)[0], status + ANSWER, status))
        if line.answer:
            done += 1
        else:
            polls += 1
            slept += _pause(line.sharers, polls, slept)
    line.posted = line.copied = 0


@inline
def largest(wire: Wire, value: float, ranks: int) -> float:
    """The maximum among the first `ranks` ranks, which alone call this. NaN beats all."""
    return value if ranks == 1 else _largest(wire, value, ranks)


@jit
def _largest(wire: Wire, value: float, ranks: int) -> float:
    """Each round doubles the number of ranks behind it that a rank has heard of."""
    line, start = wire.line[0], bytes_of(wire.line, 0, 1)[0]
    line.mine, heard = value, 1
    wire.sent[2] += 1
    while heard < ranks:
        _post(wire, line.Isend, (line.rank + heard) % ranks, (start + MINE, 8))
        _post(wire, line.Irecv, (line.rank - heard) % ranks, (start + THEIRS, 8))
        complete(wire)
        if line.theirs > line.mine or line.theirs != line.theirs:
            line.mine = line.theirs
        heard *= 2
    return line.mine


@jit
def _post(wire: Wire, function: int, rank: int, span: Span) -> None:
    line, (address, size) = wire.line[0], span
    if line.posted == len(wire.posted) or size >= WORD * 2**31:
        raise OverflowError("too many messages at once, or too long a one")
    message, request = wire.posted[line.posted], bytes_of(wire.posted, line.posted, 0)[0]
    message.to_self, message.address, message.size = rank == line.rank, address, size
    line.posted += 1
    if not message.to_self:
        call(function, (address, size // WORD, line.word, rank, TAG, line.comm, request))


@jit
def _next_to_self(wire: Wire) -> int:
    line = wire.line[0]
    while line.copied < line.posted:
        if wire.posted[line.copied].to_self:
            return line.copied
        line.copied += 1
    raise LookupError("a rank awaits a message from itself that it has not sent")


_nap = jit(waiting.nap)


@jit
def _pause(sharers: float, polls: int, slept: float) -> float:
    seconds = _nap(sharers, polls, slept)
    if seconds > 0.0:
        sleep(seconds)
    elif sharers == 0.0 and polls > waiting.POLLS_BEFORE_YIELD:
        sched_yield()
    return seconds
