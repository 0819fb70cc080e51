"""∂ₜρ + ∂ₓ(ρV(ρ)) = 0.

The local model of Lighthill, Whitham and Richards: the limit η → 0 of the non-local laws.
"""

from mpi_traffic.models.laws.law import ScalarLaw
from mpi_traffic.models.laws.nonlocal_density import pace, watched

LAW = ScalarLaw(
    watched,
    pace,
    g="rho*v",
    speed="1",
    looks_ahead=False,
    averages=1,
    schemes=("muscl", "upwind", "weno", "exact"),
)
