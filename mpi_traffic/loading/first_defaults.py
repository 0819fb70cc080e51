"""The defaults of version 1.0.0 that have changed since. A run goes on with those it began with."""

from dataclasses import replace

from mpi_traffic.loading.case import Case
from mpi_traffic.loading.choosing import DefaultComparison
from mpi_traffic.models.particles import KINETIC_CELLS_PER_ETA

# The default comparisons that it did not have.
EXTRA = ("arz-cell",)


def with_first_defaults(case: Case) -> Case:
    """The case as that version would have filled it in."""
    particles, written = case.particles, case.document.get("particles", {})
    if not particles:
        return case
    if particles.sampling == "kinetic":
        dx = particles.dx if "dx" in written else case.look_ahead.eta / KINETIC_CELLS_PER_ETA
        particles = replace(particles, dx=dx, dt=particles.dt if "dt" in written else None)
    chosen = not all(isinstance(t, DefaultComparison) for t in case.document.get("macro", []))
    macro = tuple(macro for macro in case.macro if chosen or macro.model not in EXTRA)
    return replace(case, particles=particles, macro=macro)


def notice(case: Case) -> str:
    """For a run that was begun with `with_first_defaults(case)`."""
    first = with_first_defaults(case)
    assert case.particles and first.particles
    kept = []
    if first.particles.dx != case.particles.dx:
        kept.append(f"particles.dx = {first.particles.dx:g}")
    if first.particles.dt != case.particles.dt:
        kept.append("Δt up to η/10")
    if first.macro != case.macro:
        kept.append("no arz-cell")
    return (
        f"this was begun with the defaults of version 1.0.0, and keeps them ({', '.join(kept)}); "
        "start afresh to get today's"
    )
