"""Each scheme's reconstruction in space and Runge–Kutta method in time."""

from collections.abc import Callable
from typing import NamedTuple

from mpi_traffic.arrays import Reals
from mpi_traffic.macro import reconstruction


class Scheme(NamedTuple):
    order: int
    reconstruct: Callable[[Reals, Reals], None]
    nodes: tuple[float, ...]
    # Row k weighs the rates of stages 0..k to give the next stage; the last row ends the step.
    tableau: tuple[tuple[float, ...], ...]
    courant: float

    def time_step(self, dx: float, top_speed: float) -> float:
        return self.courant * dx / max(top_speed, 1e-100)

    @property
    def parts(self) -> list[float]:
        """How far through the step each stage lies, and then its end."""
        return [0.0, *map(sum, self.tableau)]


EULER = ((1.0,),)
HEUN = ((1.0,), (0.5, 0.5))
# Butcher's fifth-order method. Its last row has no negative weight, so a flow that is within
# bounds at every stage is so over the step.
BUTCHER = (
    (1 / 4,),
    (1 / 8, 1 / 8),
    (0.0, -1 / 2, 1.0),
    (3 / 16, 0.0, 0.0, 9 / 16),
    (-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7),
    (7 / 90, 0.0, 32 / 90, 12 / 90, 32 / 90, 7 / 90),
)

FIRST_ORDER = Scheme(1, reconstruction.constant, reconstruction.NODES[2], EULER, 0.9)
SCHEMES = {
    "upwind": FIRST_ORDER,
    "split": FIRST_ORDER,
    "muscl": Scheme(2, reconstruction.linear, reconstruction.NODES[2], HEUN, 0.4),
    "weno": Scheme(5, reconstruction.quartic, reconstruction.NODES[4], BUTCHER, 0.8),
}
