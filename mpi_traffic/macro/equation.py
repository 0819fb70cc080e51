"""What the finite-volume solver asks of a discretised model.

Fields are arrays [cell, component] with `behind` halo cells before the own ones and `ahead`
after them. Component 0 is the density. Face j is the left face of own cell j.
"""

from abc import ABC, abstractmethod

from mpi_traffic.arrays import Reals
from mpi_traffic.problem.ends import Traffic

# A cell with less density than this has no speed.
VACUUM = 1e-12


class Equation(ABC):
    """∂ₜ(fields) + ∂ₓ(flux) = source. The solver sees to ranks, ends, ramps and the steps in time.

    A first-order law needs only the abstract methods.
    """

    behind: int = 3
    ahead: int = 3
    # A rank's cells must begin at a multiple of this.
    block: int = 1
    # No wave is ever faster. Known beforehand, so the time step needs no global collective.
    top_speed: float
    # Whether `relax` and `settle` are to be called.
    relaxes = False
    settles = False

    @abstractmethod
    def initial(self) -> Reals:
        """The fields of every cell of the road."""

    @abstractmethod
    def beyond_end(self, traffic: Traffic) -> Reals:
        """The fields of the traffic outside an end: a row for each of its times."""

    @abstractmethod
    def take_cells(self, first: int, stop: int) -> None:
        """Prepare for fields whose own cells are first..stop-1."""

    @abstractmethod
    def rates(self, fields: Reals, time: float, flux: Reals, source: Reals) -> None:
        """Fill in the flux through each face and, if there are several components, the source."""

    @abstractmethod
    def states(self, fields: Reals, time: float) -> Reals:
        """The speed, or what gives it, in the own cells. Anything will do in a vacuum."""

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        """Speed, and headway if there is one, from the `states` of the whole road."""
        return {"speed": states}

    def add_ramps(self, own: Reals, joining: Reals, leaving: Reals, source: Reals) -> None:  # noqa: B027
        """Add to the source what keeps the speeds as they are while ramps change the density.

        `joining` and `leaving` are rates of the density. The solver has already taken out of each
        component the share of its flux that turns off.
        """

    def relax(self, own: Reals, start: Reals, elapsed: float, time: float) -> None:  # noqa: B027
        """Apply a stiff source to a stage that lies `elapsed` after the step's `start`."""

    def settle(self, fields: Reals, joined: Reals, dt: float, time: float) -> None:  # noqa: B027
        """Adjust all but the density after a step, in which ramps added the density `joined`."""

    def from_conserved(self, stored: Reals) -> Reals:
        """The fields of the whole road from those of a checkpoint that names no components."""
        return stored
