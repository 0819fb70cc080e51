"""∂ₜρ + ∂ₓ(g(ρ) ⟨V(ρ)⟩) = 0.

Model 3 of Chiarello and Tosin, from Friedrich, Kolb and Göttlich (2018).
"""

from mpi_traffic.compiled import physics
from mpi_traffic.models.laws.law import ScalarLaw


def watched(rho: float, x: float) -> tuple[float, float]:
    return physics.V(rho, x), 0.0


def pace(speed: float, _: float, x: float) -> float:
    return speed


LAW = ScalarLaw(watched, pace, options={"g": "rho"}, averages=1, takes_classes=True)
