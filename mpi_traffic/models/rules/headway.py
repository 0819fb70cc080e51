"""s' = s + Ψ(s*) − Ψ(s), discarded if negative. The vehicle moves at V(s).

Chiarello and Tosin, section 4.
"""

from mpi_traffic.compiled import physics
from mpi_traffic.models.rules.rule import Rule


def interact(headway: float, leader: float, gap: float, density: float, lam: float) -> float:
    new = headway + physics.psi(leader, lam) - physics.psi(headway, lam)
    return headway if new < 0.0 else new


RULE = Rule(
    interact,
    compared_with={"cell": ("arz-headway", "arz-cell"), "kinetic": ("arz-headway",)},
    state="headway",
    gain=lambda lam: 1 / lam,
    reads=("psi",),
)
