"""One run as plain data: the user's tables, with their defaults filled in."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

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

    def to_dict(self) -> Document:
        """Every key with its value, as `load_case` takes them."""
        document: Document = {"macro": [tables.as_dict(macro) for macro in self.macro]}
        for name in filter(lambda name: getattr(self, name), tables.TABLES):
            if name in tables.REPEATED:
                document[name] = [tables.as_dict(entry) for entry in getattr(self, name)]
            else:
                document[name] = tables.as_dict(getattr(self, name))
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
        """V as it was given."""
        variables = ("s",) if self.state == "headway" else SPEED_VARIABLES
        return self.arithmetic.read("model.speed", self.model.speed, variables)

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
