"""v' = v + a (V(ρ*) − v): relax towards the speed that suits the density ahead.

Chiarello and Tosin, section 2 and Algorithm 1.
"""

from mpi_traffic.models.rules.rule import Rule


def interact(speed: float, optimal_speed: float, gap: float, density: float, a: float) -> float:
    return speed + a * (optimal_speed - speed)


RULE = Rule(
    interact,
    compared_with={"cell": ("nonlocal-flux", "nonlocal-speed"), "kinetic": ("nonlocal-flux",)},
    parameter="a",
    largest_parameter=1.0,
    own_cell=False,
    meets_density=True,
    reads=(),
)
