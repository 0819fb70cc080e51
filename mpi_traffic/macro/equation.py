"""What the finite-volume solver asks of a discretised model, and the pieces they all use.

Fields are arrays [cell, component] with BEHIND halo cells in front of the own ones and `ahead`
after them. Face j is the left face of own cell j, which is row BEHIND + j.
"""

from abc import ABC, abstractmethod

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline, jit

BEHIND = 3
# A cell with less density than this has no speed.
VACUUM = 1e-12


class Equation(ABC):
    ahead: int = 2
    # No wave is ever faster. Known beforehand, so the time step needs no global collective.
    top_speed: float
    has_source = False

    @abstractmethod
    def initial(self) -> Reals:
        """The conserved fields of every cell of the road."""

    @abstractmethod
    def fluxes(self, fields: Reals, flux: Reals) -> None:
        """Fill in the flux through each face of the own cells."""

    @abstractmethod
    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        """Speed, and headway if there is one, in the own cells. Anything will do in a vacuum."""

    def add_source(self, fields: Reals, dt_per_dx: float) -> None:  # noqa: B027
        """Called after each transport step if `has_source`."""


@inline
def half_slope(before: float, here: float, after: float) -> float:
    """Half the change across a cell, by the monotonised central limiter."""
    rise, next_rise = here - before, after - here
    central = 0.25 * (rise + next_rise)
    return max(min(rise, next_rise, central), 0.0) + min(max(rise, next_rise, central), 0.0)


@jit
def reconstruct(values: Reals, second_order: bool, left: Reals, right: Reals) -> None:
    """The values at both faces of every row but the first and the last."""
    before, here, after = values[:-2], values[1:-1], values[2:]
    at_left, at_right = left[1:-1], right[1:-1]
    for i in range(len(here)):
        change = half_slope(before[i], here[i], after[i]) if second_order else 0.0
        at_left[i] = here[i] - change
        at_right[i] = here[i] + change


@jit
def look_ahead(left: Reals, right: Reals, weights: Reals, average: Reals) -> None:
    """The kernel's average of a reconstruction over the cells after each face.

    Summed in the same order at every face, so the result does not depend on the ranks.
    """
    average[:] = 0.0
    for k in range(weights.shape[1]):
        near, far = weights[0, k], weights[1, k]
        at_left, at_right = left[BEHIND + k :], right[BEHIND + k :]
        for face in range(len(average)):
            average[face] += near * at_left[face] + far * at_right[face]
