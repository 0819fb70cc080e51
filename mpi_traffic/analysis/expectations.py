"""What to make of a distance between the particles and a model."""

from mpi_traffic.loading import class_checks
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import MacroModel

# Interactions amplify the noise of independent vehicles, so agreement leaves this much room.
AGREEMENT = 3.0


def cautions(case: Case) -> list[str]:
    """Where a model is known to mislead on this case."""
    return [*class_checks.cautions(case), *(line for m in case.models for line in m.cautions())]


def remark(case: Case, model: MacroModel, distance_over_noise: float) -> str | None:
    assert case.particle_model
    if reason := model.why_apart():
        are = (
            "are close here, but need not"
            if distance_over_noise <= AGREEMENT
            else "are not expected to"
        )
        return f"{are} agree: {reason}"
    if distance_over_noise <= AGREEMENT:
        return None
    if case.particle_model.meets_empty_road and not model.law.meets:
        return "differ well above the noise: vehicles with an empty road ahead have nobody to meet"
    return f"differ well above the noise: {model.to_come_closer()}"
