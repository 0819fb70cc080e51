"""What the rest of the code asks of a model, without knowing which it has."""

import urllib.parse
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.grid import Grid
from mpi_traffic.parallel.team import Team
from mpi_traffic.setting.setting import Setting
from mpi_traffic.stepping import Saved, Solver, Stopwatch


class Cost(NamedTuple):
    lines: list[str]  # of the plan that a run prints
    steps: int
    per_step: int  # its vehicles or cells: roughly in proportion to the time of a step
    memory_by_rank: Reals | float = 0.0  # bytes
    stored_bytes: int = 0  # in a checkpoint


class Division(NamedTuple):
    """How the work of one solver falls to the ranks."""

    share: Callable[[int], float]  # from a number of ranks to the share of the busiest
    most: int  # any further ranks get nothing
    reason: str = "a cell is never split"


class Model(ABC):
    """One way to solve a case: the particles, or a [[macro]] table."""

    case: Setting
    name: str
    group: str  # its path in a result
    grid: Grid
    output_grid: Grid
    # Whether it knows more of the speeds than their mean.
    knows_spread = False
    # Whether traffic can join it in proportion to the flow.
    takes_count_ramps = False

    @abstractmethod
    def solver(self, team: Team, stopwatch: Stopwatch, saved: Saved | None = None) -> Solver: ...

    @abstractmethod
    def reads(self) -> Iterator[str]:
        """Those of the keys that not every case needs, and that can change its solution."""

    @abstractmethod
    def check(self) -> None:
        """Refuse a case that it cannot solve. What all models need has been checked."""

    @abstractmethod
    def cost(self, ranks: int) -> Cost:
        """Refuses a run that would never end."""

    @abstractmethod
    def of_class(self, case: Setting) -> Self:
        """The same model, for one of `case.classes`."""

    @cached_property
    def classes(self) -> list[Self]:
        return [self.of_class(each) for each in self.case.classes]

    @property
    def fields(self) -> dict[str, tuple[str, ...]]:
        """Its profiles in a result, each with its dimensions."""
        names = ["density", "speed", "flow", self.case.state]
        fields: dict[str, tuple[str, ...]] = dict.fromkeys(names, ("x",))
        if self.knows_spread:
            fields["speed_variance"] = ("x",)
            fields |= {"distribution": ("x", "v")} if self.case.output.speed_bins else {}
        return fields

    @property
    def follows_speed_law(self) -> bool:
        """Do its speeds follow V(ρ)?"""
        return self.case.vehicles.follows_speed_law

    @property
    def exit_weight(self) -> float:
        """The flow within a cell is that through its faces, with this weight on the one ahead."""
        return 0.5

    @property
    def grain(self) -> float:
        """The mass of one of its vehicles, if it has any."""
        return 0.0

    def against_packing(self) -> str:
        """The remedy if its density passes the jam density."""
        return "it brakes too late there, so lower model.epsilon, or compare with lwr"

    def cautions(self) -> Iterator[str]:
        """Where it is known to mislead on this case."""
        return iter(())

    def cautions_after(self, solver: Any) -> Iterator[str]:
        """What its finished solver shows to be doubtful."""
        return iter(())

    def too_large(self, shortage: str) -> InputError:
        return InputError(f"{self.name} {shortage}; use fewer cells or more nodes")

    def steps(self, dt: float, key: str, value: object) -> int:
        """Of a run with this Δt, in the case's units. Too many are blamed on the key."""
        if not self.case.time.end <= limits.STEPS * dt:
            complaint = f"needs more than {limits.STEPS:.0e} steps; raise it, or lower time.end"
            raise refusal(key, value, complaint)
        return int(np.ceil(np.diff(self.case.output_times()) / dt - 1e-6).clip(1).sum())


class MacroModel(Model):
    """That of a [[macro]] table. Only `solver` must be written."""

    def __init__(self, case: Setting, table: tables.Macro, law: "Law") -> None:
        self.case, self.table, self.law, self.name = case, table, law, table.name
        self.group = f"macro/{group_name(table.name)}"
        self.grid = self.output_grid = case.grid(table.dx)

    def of_class(self, case: Setting) -> Self:
        return type(self)(case, self.table, self.law)

    @property
    def is_exact(self) -> bool:
        """Has it no error of its own, so that others can be measured against it?"""
        return False

    @staticmethod
    def obeys_speed_law(table: tables.Macro) -> bool:
        """Do its speeds follow V(ρ), and so a limit or a light?"""
        return False

    @property
    def follows_speed_law(self) -> bool:
        return super().follows_speed_law if self.law.meets else self.obeys_speed_law(self.table)

    def against_packing(self) -> str:
        return "use lwr or nonlocal-speed for such a road"

    def reads(self) -> Iterator[str]:
        yield from ("downstream.density", "downstream.flow")
        if self.law.looks_ahead:
            yield from KERNEL
        if self.law.carries_state:
            yield from (*STATE_AT_START, *STATE_PAST_EXIT)

    def check(self) -> None:
        case, table, law = self.case, self.table, self.law
        if law.state not in (None, case.state):
            complaint = f"does not go with vehicles that carry a {case.state}; choose another model"
            raise refusal("macro.model", table.model, complaint)
        for each in case.each_class if law.looks_ahead else ():
            tables.given(each.kernel.eta, "kernel.eta", each.who_needs(table.model))

    def cost(self, ranks: int) -> Cost:
        return Cost([f"{self.name}: {self.grid.cells:,} cells"], 1, self.grid.cells)

    def division(self) -> Division:
        return Division(lambda _: 1.0, 1, f"{self.name} is not shared out")

    def effort(self, cells: int) -> float:
        """Of a step on so many cells. A forecast tries no grid for which this is above 1."""
        return cells / 10**5

    def steps_after_trial(self, steps: float, cells: int, finished: bool) -> float:
        """Those of the whole run, if a trial on so many cells was heading for `steps`."""
        return steps * self.grid.cells / cells

    def why_apart(self) -> str | None:
        """Why the particles are not expected to agree with it, if they are not."""
        return f"{self.table.model} is not a limit of {self.case.model.kind} particles"

    def to_come_closer(self) -> str:
        """For particles that should agree with it and do not."""
        return "the limit needs ε and η small, and macro.dx fine enough"

    def uniform_flow(self, rho: Reals, x: float) -> Reals | None:
        """Its fundamental diagram at t = 0, if it has one."""
        return None


KERNEL = ("kernel.eta", "kernel.shape")
STATE_AT_START = ("initial.speed", "initial.headway")
STATE_PAST_EXIT = ("downstream.speed", "downstream.headway")


@dataclass(eq=False)
class Law:
    """A row of the table of models: what must be known of one before there is a case."""

    model: type[MacroModel]
    # Its own keys with their defaults. A default may be a function of the case as it is written.
    options: Mapping[str, Any] = field(default_factory=dict)
    # For those of them that are not just numbers.
    readers: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    schemes: tuple[str, ...] = ("muscl",)  # the default is that, or else the first
    cells: int = 2000  # by default
    looks_ahead: bool = False
    carries_state: bool = False
    state: str | None = None  # "speed" or "headway", if it goes with only one of them
    meets: bool = False  # it follows the rule of `model.kind`
    takes_units: bool = True
    takes_classes: bool = False


def group_name(name: str) -> str:
    """A user's name as one step of an HDF5 path: what would mean something there is %-escaped."""
    if name == "time" or not name.strip("."):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return "".join(urllib.parse.quote(c, safe="") if c in "/%" else c for c in name)


def class_group(name: str) -> str:
    """Its path within a solver's group, whose coordinates it must not be named after."""
    return f"classes/{f'%{ord(name):02X}' if name in ('x', 'v') else group_name(name)}"


def size(count: float) -> str:
    """So many bytes, in words."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:.3g} {unit}"
    return f"{np.ceil(count / 1e3):.0f} kB"
