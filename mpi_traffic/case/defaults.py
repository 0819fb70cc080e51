"""The defaults that depend on other keys."""

from dataclasses import replace
from typing import Any

from mpi_traffic.case import tables
from mpi_traffic.case.case import Case
from mpi_traffic.errors import refusal
from mpi_traffic.models import state
from mpi_traffic.models.kernel import SHAPES
from mpi_traffic.models.laws import LAWS
from mpi_traffic.problem.particles import STEPS_PER_ETA

OUTPUT_BINS = 200
MACRO_CELLS = 2000
MEASURED_CELLS = 64  # or one between each two stations, if that is more
KINETIC_CELLS = 1000
SNAPSHOTS = 10
# Kinetic sampling is of first order in Δt, and in Δx where the rule reads a cell's density. It must
# resolve the look-ahead, and where that is long the profile too. docs/kinetic.md has the errors.
KINETIC_CELLS_PER_ETA = 4
SAMPLING_CELLS_PER_ROAD = 400
SAMPLING_STEPS_PER_ROAD = 2000


class DefaultComparison(dict[str, Any]):
    """A [[macro]] table that the user did not write."""


def with_defaults(case: Case) -> Case:
    length = case.road.length
    headway = case.state == "headway"
    shape = case.kernel.shape.lower()
    if case.upstream and case.initial.density is None and not (case.initial.file or case.measured):
        case = replace(case, initial=replace(case.initial, density=0.0))
    case = replace(
        case,
        model=replace(
            case.model,
            speed=case.model.speed
            or (state.SPEED_OF_HEADWAY if headway else state.SPEED_OF_DENSITY),
            psi=case.model.psi or (state.DEFAULT_PSI if headway else None),
        ),
        kernel=replace(case.kernel, shape=shape if shape in SHAPES else case.kernel.shape),
        macro=tuple(_macro(macro, case, length) for macro in case.macro),
        output=replace(
            case.output,
            file=case.output.file or f"results/{case.name}.h5",
            dx=case.output.dx or length / OUTPUT_BINS,
            every=case.output.every or case.time.end / SNAPSHOTS,
        ),
    )
    return replace(case, particles=_particles(case.particles, case)) if case.particles else case


def _particles(particles: tables.Particles, case: Case) -> tables.Particles:
    eta = case.look_ahead.eta
    if particles.sampling != "kinetic":
        return replace(particles, dx=particles.dx or eta)
    dx = sampling_dx(case) if case.follows_speed_law else eta / KINETIC_CELLS_PER_ETA
    # Unset, Δt keeps to the bound from η alone.
    by_road = sampling_dt(case) < eta / STEPS_PER_ETA * case.scales.time
    dt = particles.dt or (sampling_dt(case) if by_road else None)
    return replace(particles, dx=particles.dx or dx, dt=dt)


def sampling_dx(case: Case) -> float:
    """The widest cell in which kinetic sampling reads the density well enough."""
    eta, length = case.look_ahead.eta, case.road.length
    return min(eta / KINETIC_CELLS_PER_ETA, length / SAMPLING_CELLS_PER_ROAD)


def sampling_dt(case: Case) -> float:
    """The longest step in which kinetic sampling follows its equation well enough."""
    eta, length = case.look_ahead.eta, case.road.length
    return min(eta / STEPS_PER_ETA, length / SAMPLING_STEPS_PER_ROAD) * case.scales.time


def _macro(macro: tables.Macro, case: Case, length: float) -> tables.Macro:
    options = dict(LAWS[macro.model].options)
    if "pressure" in options:
        kinetic = case.particles and case.particles.sampling == "kinetic"
        options["pressure"] = "scaled" if kinetic or case.units else "paper"
    for name, value in tables.as_dict(macro).items():
        if name not in ("model", "name", "dx", "scheme", *options):
            raise refusal(f"macro.{name}", value, f"is not used by {macro.model}; remove it")
    unset = {name: value for name, value in options.items() if getattr(macro, name) is None}
    found = case.measurements
    usual = KINETIC_CELLS if macro.is_kinetic else MACRO_CELLS
    cells = max(MEASURED_CELLS, len(found.x) - 1) if found else usual
    return replace(macro, name=macro.name or macro.model, dx=macro.dx or length / cells, **unset)
