"""Waiting for a message without holding a core that another rank needs.

MPI's own waits spin, and yielding is not enough: Linux soon hands the core back.
"""

import os
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

# Most waits on a core of one's own are over before a call to the scheduler would be.
POLLS_BEFORE_YIELD = 50
# Such a core is slow to wake, so only a long wait sleeps there, and briefly.
POLLS_BEFORE_SLEEP, SHORT_NAP = 20_000, 1e-4
# On a shared core, a nap is long enough for each of the other ranks to take a turn.
SECONDS_PER_TURN = 3e-5
# Every waking costs those others time, so naps grow with the wait. They must grow slowly, as
# each rank's nap lengthens the next one's wait.
SHARE_OF_WAIT, LONGEST_NAP = 0.02, 0.05


class Seat(NamedTuple):
    """Where a process may run."""

    host: str
    cores: frozenset[int]

    @classmethod
    def mine(cls) -> "Seat":
        known = hasattr(os, "sched_getaffinity")
        cores = os.sched_getaffinity(0) if known else range(os.cpu_count() or 1)
        return cls(socket.gethostname(), frozenset(cores))


def ranks_per_core(mine: Seat, everyone: Sequence[Seat]) -> float:
    """On my cores, if each rank spreads evenly over its own."""
    near = [seat.cores for seat in everyone if seat.host == mine.host]
    return sum(len(cores & mine.cores) / len(cores) for cores in near) / len(mine.cores)


def nap(sharers: float, polls: int, slept: float) -> float:
    """How long to sleep after so many polls in vain. `sharers` is 0 on a core of one's own."""
    if sharers == 0.0:
        return 0.0 if polls < POLLS_BEFORE_SLEEP else SHORT_NAP
    if polls & 1:  # MPI may need one call to take in a message and another to report it.
        return 0.0
    seconds = sharers * SECONDS_PER_TURN + slept * SHARE_OF_WAIT
    return seconds if seconds < LONGEST_NAP else LONGEST_NAP


def wait_until(sharers: float, done: Callable[..., bool], *arguments: Any) -> None:
    polls, slept = 0, 0.0
    while not done(*arguments):
        polls += 1
        if seconds := nap(sharers, polls, slept):
            time.sleep(seconds)
            slept += seconds
        elif not sharers and polls > POLLS_BEFORE_YIELD:
            os.sched_yield()
