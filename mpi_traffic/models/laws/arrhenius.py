"""∂ₜρ + ∂ₓ(ρ(1 − ρ) exp(−strength ⟨ρ⟩)/τ) = 0.

The look-ahead model of Sopasakis and Katsoulakis: Model 2 with this g and V.
"""

from mpi_traffic.case import values
from mpi_traffic.models.laws.law import ScalarLaw
from mpi_traffic.models.laws.nonlocal_density import pace, watched

LAW = ScalarLaw(
    watched,
    pace,
    g="rho*(1 - rho)",
    speed="exp(-strength*rho)/tau",
    options={"strength": 1.0, "tau": 1.0},
    takes_units=False,
    averages=1,
    sees_limits=False,
    readers={"strength": values.not_negative, "tau": values.positive},
)
