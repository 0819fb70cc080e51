"""What the time loop asks of a solver, and what all solvers share."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from mpi_traffic.arrays import Reals


class Slab(NamedTuple):
    """This rank's rows of an array that is spread over the ranks."""

    rows: NDArray
    start: int
    total: int


@dataclass
class State:
    """All that a solver needs to go on, in a form that does not depend on the ranks."""

    counters: dict[str, Any]
    arrays: dict[str, Slab] = field(default_factory=dict)


class Saved(NamedTuple):
    """A stored State: `read(name, slab)` fills the slab's rows."""

    counters: dict[str, Any]
    read: Callable[[str, Slab], None]


class Tally(NamedTuple):
    """For each cell of a solver's grid, the mass since t = 0 that has ..."""

    came: Reals  # come in through its left face
    went: Reals  # gone out through its right face
    joined: Reals  # joined it from a ramp
    turned_off: Reals  # left it by a ramp
    stayed: Reals  # been in it, times how long


class Outside(NamedTuple):
    """For the entrance, and then each on-ramp, the mass that ..."""

    demanded: Reals  # has wanted to join since t = 0
    waiting: Reals  # waits to
    turned_away: Reals  # could not, and did not wait
    waited: Reals  # has waited, times how long
    most_waiting: Reals  # waited at the worst time


class Solver(Protocol):
    """Every method is collective."""

    time: float

    def step(self, until: float, most: int = 1) -> int:
        """Take from 1 to `most` steps, landing on `until` if they get there. Returns how many."""

    def profiles(self) -> dict[str, Reals]:
        """The fields on the whole road, on every rank."""

    def state(self) -> State: ...


class Tallying(Solver, Protocol):
    """A solver that can run on a road that `is_tallied`."""

    def tally(self) -> Tally:
        """For the whole road, on every rank."""

    def outside(self) -> Outside: ...


# Where a solver has classes, these of its methods take a slice of them.
BY_CLASS, ALL = ("profiles", "tally", "outside", "log", "count"), slice(None)


@dataclass(frozen=True)
class ClassView:
    """A solver that reports on one of its classes alone."""

    solver: Any
    number: int

    def __getattr__(self, name: str) -> Any:
        found, own = getattr(self.solver, name), slice(self.number, self.number + 1)
        return functools.partial(found, own) if name in BY_CLASS else found


def of_class(name: str, number: int) -> str:
    """The name of an array in a State. That of the first class is the one without classes."""
    return f"{name}-{number}" if number else name


def next_step(now: float, until: float, longest: float) -> tuple[float, float]:
    """(Δt, the time after it). Rounding in the sum of many steps does not add a tiny last one."""
    if until - now <= longest * (1 + 1e-6):
        return until - now, until
    return longest, now + longest


def time_within(start: float, dt: float, part: float) -> float:
    """start + part·Δt, but clear of the step's two ends: a formula may switch there."""
    return start + dt * min(max(part, 1e-6), 1 - 1e-6)


class Stopwatch:
    """Wall time by phase. `lap` books the time since the last lap."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        now = time.perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now
