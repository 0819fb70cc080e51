"""What a vehicle carries, a speed or a headway, and the speed that follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.formulas.formula import Formula

SPEED_OF_DENSITY = "tanh(1/(1 + rho))/tanh(1)"
SPEED_OF_HEADWAY = "s/(1 + s)"
HEADWAYS = np.concatenate([[0], np.geomspace(1e-6, 1e6, 4096)])
DEFAULT_PSI = "lam*s/(1 + lam*s)"


def own_speed(speed: float) -> float:
    return speed


def speed_at_headway(headway: float) -> float:
    return physics.V(headway)


@dataclass(frozen=True)
class Driver:
    state: str  # "speed" or "headway"
    V: Formula  # in (rho, x, t), or in the headway s; held to [0, 1]
    psi: Formula | None = None

    def speed(self, state: Reals) -> Reals:
        return self.V.at(state) if self.state == "headway" else state

    def state_with(self, speed: Reals) -> Reals:
        """The speed itself, or the shortest headway that gives it."""
        if self.state == "speed":
            return speed
        return np.interp(speed, np.maximum.accumulate(np.nan_to_num(self.V.at(HEADWAYS))), HEADWAYS)

    @property
    def top_state(self) -> float:
        return 1.0 if self.state == "speed" else math.inf

    @property
    def functions(self) -> dict[str, Formula | Callable[[float], float]]:
        """What compiled code knows as physics.V, physics.speed and physics.psi."""
        if self.psi is None:
            return {"V": self.V, "speed": own_speed}
        return {"V": self.V, "speed": speed_at_headway, "psi": self.psi}
