"""∂ₜρ + ∂ₓ(ρ ⟨ρV(ρ)⟩/⟨ρ⟩) = 0; with nobody ahead the speed is V(0).

Model 1 of Chiarello and Tosin, their main result.
"""

from mpi_traffic.compiled import physics
from mpi_traffic.models.laws.law import ScalarLaw


def watched(rho: float, x: float, count: float) -> tuple[float, float]:
    """Without classes the count is ρ."""
    return count * physics.V(rho, x), count


def pace(flux: float, density: float, x: float) -> float:
    return flux / density if density > 0.0 else physics.V(0.0, x)


LAW = ScalarLaw(watched, pace, takes_classes=True)
