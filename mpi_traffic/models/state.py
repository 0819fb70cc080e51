"""What a vehicle carries, a speed or a headway, and the speed that follows from it."""

from mpi_traffic.compiled import physics

SPEED_OF_DENSITY = "tanh(1/(1 + rho))/tanh(1)"
SPEED_OF_HEADWAY = "s/(1 + s)"
DEFAULT_PSI = "lam*s/(1 + lam*s)"


def own_speed(speed: float) -> float:
    return speed


def speed_at_headway(headway: float) -> float:
    return physics.V(headway)
