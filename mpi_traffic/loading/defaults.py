"""The defaults that depend on other keys."""

from dataclasses import replace

from mpi_traffic.loading.case import Case
from mpi_traffic.models.laws import LAWS
from mpi_traffic.problem import state
from mpi_traffic.problem.kernel import SHAPES

OUTPUT_BINS = 200
MEASURED_CELLS = 64  # or one between each two stations, if that is more
SNAPSHOTS = 10


def with_defaults(case: Case) -> Case:
    length = case.road.length
    found = case.measurements
    cells = max(MEASURED_CELLS, len(found.x) - 1) if found else None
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
        macro=tuple(
            replace(macro, dx=macro.dx or length / (cells or LAWS[macro.model].cells))
            for macro in case.macro
        ),
        output=replace(
            case.output,
            file=case.output.file or f"results/{case.name}.h5",
            dx=case.output.dx or length / OUTPUT_BINS,
            every=case.output.every or case.time.end / SNAPSHOTS,
        ),
    )
    particles = case.particle_model
    return replace(case, particles=particles.with_defaults()) if particles else case
