"""∂ₜρ + ∂ₓ(g(ρ) V(⟨ρ⟩)) = 0.

Model 2 of Chiarello and Tosin.
"""

from mpi_traffic.compiled import physics
from mpi_traffic.models.laws.law import ScalarLaw


def watched(rho: float, x: float) -> tuple[float, float]:
    return rho, 0.0


def pace(density: float, _: float, x: float) -> float:
    return physics.V(density, x)


LAW = ScalarLaw(
    watched, pace, options={"g": "rho"}, averages=1, sees_limits=False, takes_classes=True
)
