"""v' = v + λ (v* − v): take on part of the leader's speed.

Chiarello and Tosin, section 3 and Algorithm 2.
"""

from mpi_traffic.models.rules.rule import Rule


def interact(speed: float, leader: float, gap: float, density: float, lam: float) -> float:
    return speed + lam * (leader - speed)


RULE = Rule(
    interact,
    compared_with={"cell": ("arz", "arz-cell"), "kinetic": ("arz", "arz-nonlocal")},
    largest_parameter=1.0,
    reads=(),
)
