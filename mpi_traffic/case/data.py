"""One run as plain data: the user's tables, with their defaults filled in."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import tomli_w

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.case.arithmetic import Arithmetic
from mpi_traffic.case.document import Document
from mpi_traffic.case.parameters import Varying
from mpi_traffic.case.units import Scales
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import TOLERANCE, Grid
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.profile import Profile
from mpi_traffic.measurements.units import factor

SPEED_VARIABLES = ("rho", "x", "t")


class Vehicles(NamedTuple):
    """What the models of a case, taken together, make of its vehicles."""

    state: str = "speed"  # what one carries: that, or "headway"
    needs_state: bool = False  # some model follows it
    has_meetings: bool = False  # some model follows the rule of `model.kind`
    follows_speed_law: bool = False  # that rule takes its speeds from V(ρ)
    has_speed_law: bool = True  # V(ρ) may stand in for a speed that is not given


@dataclass(frozen=True)
class CaseData:
    name: str
    model: tables.Model
    kernel: tables.Kernel
    road: tables.Road
    initial: tables.Initial
    particles: tables.Particles | None
    macro: tuple[tables.Macro, ...]
    time: tables.Time
    output: tables.Output
    checkpoint: tables.Checkpoint
    # The case as it was written, so that defaults follow when one of its keys is changed.
    document: Document = field(compare=False, repr=False)
    directory: Path = field(compare=False, repr=False)
    profile: Profile | None = field(default=None, compare=False, repr=False)
    user_rule: Any = field(default=None, repr=False)
    # What was assumed in reading the case and its files, a sentence each, for the user to see.
    notices: tuple[str, ...] = field(default=(), compare=False, repr=False)
    # Those of them that concern the text of the case, and so outlast a change of its keys.
    text_notices: tuple[str, ...] = field(default=(), compare=False, repr=False)
    units: tables.Units | None = None
    parameters: dict[str, float | Varying] = field(default_factory=dict, hash=False)
    upstream: tables.End | None = None
    downstream: tables.End | None = None
    ramp: tuple[tables.Ramp, ...] = ()
    scales: Scales = field(default=Scales(), compare=False, repr=False)
    measured: tables.Measured | None = None
    measurements: Measurements | None = field(default=None, compare=False, repr=False)
    vehicles: Vehicles = field(default=Vehicles(), compare=False, repr=False)
    class_tables: tuple[tables.VehicleClass, ...] = ()
    # Of one of the `classes`: the whole case, and its own number there.
    part_of: tuple[Any, int] | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> Document:
        """Every key with its value, as `load_case` takes them."""
        document: Document = {"macro": [tables.as_dict(macro) for macro in self.macro]}
        for name in tables.TABLES:
            table = self.class_tables if name == "class" else getattr(self, name)
            if table and name in tables.REPEATED:
                document[name] = [tables.as_dict(entry) for entry in table]
            elif table:
                document[name] = tables.as_dict(table)
        if self.parameters:
            document["parameters"] = {
                n: tables.as_dict(p) if isinstance(p, Varying) else p
                for n, p in self.parameters.items()
            }
        return document

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    @property
    def state(self) -> str:
        return self.vehicles.state

    @property
    def score_from(self) -> float:
        """As a t: loading has worked out that of a date."""
        return float(self.measured.score_from or 0.0) if self.measured else 0.0

    @cached_property
    def arithmetic(self) -> Arithmetic:
        named = {n: p.formula if isinstance(p, Varying) else p for n, p in self.parameters.items()}
        return Arithmetic(named, self.scales)

    @cached_property
    def speed_formula(self) -> Formula:
        """V as it was given. That of several classes is their mean, by their shares."""
        if self.classes:
            speeds = (each.speed_formula.combined("max", 0.0) for each in self.classes)
            return self.mean_of(speeds)
        variables = ("s",) if self.state == "headway" else SPEED_VARIABLES
        return self.arithmetic.read(self.key("model.speed"), self.model.speed, variables)

    @cached_property
    def classes(self) -> tuple[Self, ...]:
        """The case as each [[class]] sees it: with that class's own V, rate and kernel."""
        found = []
        for number, table in enumerate(self.class_tables):
            own = tables.as_dict(table)
            parts: dict[str, Any] = {
                name: replace(getattr(self, name), **{key: own[key] for key in keys if key in own})
                for name, keys in tables.OF_A_CLASS.items()
            }
            found.append(replace(self, class_tables=(), part_of=(self, number), **parts))
        return tuple(found)

    @property
    def each_class(self) -> tuple[Self, ...]:
        """A case without [[class]] is its own one class."""
        return self.classes or (self,)

    @property
    def whole(self) -> Self:
        return self.part_of[0] if self.part_of else self

    @property
    def own_class(self) -> tables.VehicleClass:
        if not self.part_of:
            return tables.VehicleClass("")
        return self.whole.class_tables[self.part_of[1]]

    def key(self, dotted: str) -> str:
        """Where the user wrote what this class has for a key of [model] or [kernel]."""
        name = dotted.partition(".")[2]
        is_own = name in tables.as_dict(self.own_class)
        return f"class.{self.own_class.name}.{name}" if is_own else dotted

    def who_needs(self, user: str) -> str:
        """For a message about a key of [model] or [kernel] that is missing."""
        return (
            f"class {self.own_class.name} has none of its own, so {user} needs"
            if self.part_of
            else f"{user} needs"
        )

    @cached_property
    def share(self) -> Formula:
        """Of the vehicles, in x and t."""
        table = self.own_class
        if table.share is not None:
            return self.arithmetic.read(f"class.{table.name}.share", table.share, ("x", "t"))
        rest = Formula.of_number(1.0, "x", "t")
        for other in self.whole.classes if self.part_of else ():
            rest = rest if other.own_class.share is None else rest.combined("-", other.share)
        return rest.combined("max", 0.0)

    @cached_property
    def mean_size(self) -> Formula:
        """Of all vehicles that start or join, in x and t."""
        sizes = [Formula.of_number(table.size, "x", "t") for table in self.whole.class_tables]
        return self.whole.mean_of(sizes) if sizes else Formula.of_number(1.0, "x", "t")

    def mean_of(self, of_classes: Iterable[Formula]) -> Formula:
        """Weighted by the shares."""
        terms = (f.combined("*", c.share) for f, c in zip(of_classes, self.classes, strict=True))
        return functools.reduce(lambda total, term: total.combined("+", term), terms)

    @property
    def has_units(self) -> bool:
        """A top speed alone gives it some."""
        return bool(self.units) or self.scales != Scales()

    @property
    def hours(self) -> float:
        """How many its unit of time has, or 1 if it has no units."""
        return factor(self.units.time, "h") if self.units else 1.0

    def unit(self, quantity: str) -> str:
        """What follows a number of a kind that [units] names."""
        return f" {getattr(self.units, quantity)}" if self.units else ""

    def grid(self, dx: float | None) -> Grid:
        return Grid.covering(self.road.start, self.road.end, dx or math.inf)

    @cached_property
    def particle_grid(self) -> Grid:
        assert self.particles
        return self.grid(self.particles.dx)

    @cached_property
    def output_grid(self) -> Grid:
        return self.grid(self.output.dx)

    def output_times(self, after: float = -1.0) -> Reals:
        """Multiples of output.every, and the end. Rounded, so that 3 × 0.1 is the 0.3 of a user."""
        every, end = self.output.every or math.inf, self.time.end
        count = math.ceil(end / every * (1 - TOLERANCE))
        times = np.array([*(float(f"{k * every:.13g}") for k in range(count)), end])
        return times[times > after * (1 + TOLERANCE)]
