"""One run, fully resolved: the user's tables, with their defaults filled in."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from mpi_traffic.arrays import Reals
from mpi_traffic.case import problems, tables
from mpi_traffic.case.arithmetic import Arithmetic
from mpi_traffic.case.document import Document
from mpi_traffic.case.units import Scales
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import TOLERANCE, Grid
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.profile import Profile
from mpi_traffic.models.kernel import LookAhead
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.rules import RULES, custom
from mpi_traffic.models.rules.rule import Interaction, Rule
from mpi_traffic.models.state import SPEED_OF_DENSITY
from mpi_traffic.problem.road import Road, Slices


@dataclass(frozen=True)
class Case:
    """Make one with `load_case`. The tables are those of the case file, with defaults filled in."""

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
    user_rule: Interaction | None = field(default=None, repr=False)
    # What was assumed in reading the case and its files, a sentence each, for the user to see.
    notices: tuple[str, ...] = field(default=(), compare=False, repr=False)
    # Those of them that concern the text of the case, and so outlast a change of its keys.
    text_notices: tuple[str, ...] = field(default=(), compare=False, repr=False)
    units: tables.Units | None = None
    parameters: dict[str, float] = field(default_factory=dict, hash=False)
    upstream: tables.End | None = None
    downstream: tables.End | None = None
    ramp: tuple[tables.Ramp, ...] = ()
    scales: Scales = field(default=Scales(), compare=False, repr=False)
    measured: tables.Measured | None = None
    measurements: Measurements | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> Document:
        """Every key with its value, as `load_case` takes them."""
        document: Document = {"macro": [tables.as_dict(macro) for macro in self.macro]}
        for name in filter(lambda name: getattr(self, name), tables.TABLES):
            if name in tables.REPEATED:
                document[name] = [tables.as_dict(entry) for entry in getattr(self, name)]
            else:
                document[name] = tables.as_dict(getattr(self, name))
        return document | ({"parameters": dict(self.parameters)} if self.parameters else {})

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    @cached_property
    def identity(self) -> dict[str, Any]:
        """By dotted key, all that decides the numbers of a run up to any given time."""
        document = self.to_dict()
        del document["time"], document["checkpoint"], document["output"]["file"]
        keys = {"macro": [macro.name for macro in self.macro]}
        document |= {f"macro.{macro['name']}": macro for macro in document.pop("macro")}
        document |= {f"ramp.{k}": ramp for k, ramp in enumerate(document.pop("ramp", []))}
        for name, table in document.items():
            keys |= {f"{name}.{key}": value for key, value in table.items()}
        extras = {
            "initial.file": self.profile and self.profile.fingerprint,
            "measured.file": self.measurements and self.measurements.fingerprint,
            "rule": self.user_rule and custom.fingerprint(self.user_rule),
        }
        return json.loads(json.dumps(keys | {k: v for k, v in extras.items() if v}))

    @property
    def fingerprint(self) -> str:
        """A short name that changes with anything that changes the result."""
        text = json.dumps([self.identity, self.time.end], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    # The model

    @property
    def has_meetings(self) -> bool:
        """Does a solver follow the rule of `model.kind`: the particles, or the kinetic model?"""
        return bool(self.particles) or any(macro.is_kinetic for macro in self.macro)

    @property
    def who_meets(self) -> str:
        """For a message about a key that is missing."""
        return "the particles need" if self.particles else "the kinetic model needs"

    @property
    def rule(self) -> Rule:
        return RULES[tables.given(self.model.kind, "model.kind", self.who_meets)]

    @property
    def parameter(self) -> float:
        """The rule's a or λ."""
        name = self.rule.parameter
        value = tables.as_dict(self.model).get(name)
        return tables.given(value, f"model.{name}", f"{self.model.kind} needs")

    @property
    def state(self) -> str:
        """What a vehicle carries: "speed" or "headway"."""
        if self.model.kind:
            return self.rule.state
        states = {getattr(LAWS[macro.model], "state", None) for macro in self.macro}
        return "headway" if "headway" in states or self.initial.headway is not None else "speed"

    @property
    def follows_speed_law(self) -> bool:
        """Do the particles take their speed from V(ρ)?"""
        return bool(self.model.kind) and self.rule.meets_density

    @property
    def has_speed_law(self) -> bool:
        """May V(ρ) stand in for a speed that is not given?"""
        # Not whether it was written: `to_dict` writes the default too, and must mean the same.
        chosen = self.state == "speed" and self.model.speed not in (None, SPEED_OF_DENSITY)
        relaxes = self.state == "speed" and any(macro.relaxation for macro in self.macro)
        return chosen or relaxes or self.follows_speed_law or not self.needs_state

    @property
    def needs_state(self) -> bool:
        return self.has_meetings or any(hasattr(LAWS[m.model], "state") for m in self.macro)

    @property
    def arithmetic(self) -> Arithmetic:
        return Arithmetic(self.parameters, self.scales)

    # Short ways to what `problems.py` derives

    @cached_property
    def speed_formula(self) -> Formula:
        return problems.speed_formula(self)

    @cached_property
    def look_ahead(self) -> LookAhead:
        return problems.look_ahead(self)

    @cached_property
    def solved_road(self) -> Road:
        return problems.road(self)

    @property
    def state_functions(self) -> dict[str, Formula | Callable[[float], float]]:
        return problems.driver(self).functions

    def scalar_formulas(self, macro: tables.Macro) -> tuple[Formula, Formula]:
        return problems.scalar_formulas(self, macro)

    def pressure_slope(self, macro: tables.Macro) -> float:
        return problems.pressure_slope(self, macro)

    # The road. Lengths are the case's; densities, speeds and masses are the solvers'.

    def grid(self, dx: float | None) -> Grid:
        return Grid.covering(self.road.start, self.road.end, dx or math.inf)

    @cached_property
    def particle_grid(self) -> Grid:
        assert self.particles
        return self.grid(self.particles.dx)

    @cached_property
    def output_grid(self) -> Grid:
        return self.grid(self.output.dx)

    def initial_slices(self, grid: Grid) -> Slices:
        return self.solved_road.initial_on(grid)

    @property
    def initial_data(self) -> Slices:
        return self.solved_road.initial

    @property
    def mass(self) -> float:
        return float(self.initial_data.mass.sum())

    @cached_property
    def vehicle_mass(self) -> float:
        return problems.vehicle_mass(self)

    def output_times(self, after: float = -1.0) -> Reals:
        """Multiples of output.every, and the end. Rounded, so that 3 × 0.1 is the 0.3 of a user."""
        every, end = self.output.every or math.inf, self.time.end
        count = math.ceil(end / every * (1 - TOLERANCE))
        times = np.array([*(float(f"{k * every:.13g}") for k in range(count)), end])
        return times[times > after * (1 + TOLERANCE)]
