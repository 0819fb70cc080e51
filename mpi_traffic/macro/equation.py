"""What the finite-volume solver asks of a discretised model.

Fields are arrays [cell, component] with `behind` halo cells before the own ones and `ahead`
after them. Component 0 is the density. Face j is the left face of own cell j.
An equation takes no step itself. It hands over lists of compiled calls on these arrays.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call
from mpi_traffic.problem.ends import Traffic

# A cell with less density than this has no speed.
VACUUM = 1e-12
# What the time loop and the calls tell each other, in an array of one.
CLOCK = np.dtype([(name, np.float64) for name in ("time", "dt", "wave_speed")])


class Classes(NamedTuple):
    """What the classes of a road know of each other. The first three arrays are [node, cell]."""

    own: Reals  # the density of one of them, which its `shape` fills in
    load: Reals  # these two are of all together
    vehicles: Reals
    pulls: Reals  # for each face: the part of the wave speed that the classes so far have added
    is_last: bool
    size: float
    top_speed: float  # of any of them, on an empty road


class Equation(ABC):
    """∂ₜ(fields) + ∂ₓ(flux) = source. The solver sees to ranks, ends, ramps and the steps in time.

    A first-order law needs only the abstract methods.
    """

    behind: int = 3
    ahead: int = 3
    # A rank's cells must begin at a multiple of this.
    block: int = 1
    # No wave is expected to be faster.
    top_speed: float
    # The part of that which is due to the traffic ahead. Those of several classes add up.
    most_pull = 0.0
    # Whether its calls put the speed of the present waves on the clock, for the step to follow.
    finds_waves = False
    # Whether an entrance with a flow lets in all that the road can take, whatever its density.
    is_pressed = False

    @abstractmethod
    def initial(self) -> Reals:
        """The fields of every cell of the road."""

    @abstractmethod
    def beyond_end(self, traffic: Traffic) -> Reals:
        """The fields of the traffic outside an end: a row for each of its times."""

    @abstractmethod
    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        """Prepare for the fields of this rank, whose own cells are first..stop-1."""

    def see_among(self, classes: Classes) -> None:
        """Before `take_cells`, for one of several classes."""
        raise NotImplementedError

    def shape(self) -> list[Call]:
        """What comes before the `rates` and `states` of any class."""
        return []

    @abstractmethod
    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        """Fill in the flux through each face and, if there are several components, the source."""

    def begin(self) -> list[Call]:
        """What is done once in a step, after its first `rates`."""
        return []

    @abstractmethod
    def states(self, time: float) -> Reals:
        """The speed, or what gives it, in the own cells. Anything will do in a vacuum."""

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        """Speed, and headway if there is one, from the `states` of the whole road."""
        return {"speed": states}

    def add_ramps(self, joining: Reals, leaving: Reals, source: Reals) -> list[Call]:
        """Add to the source what keeps the speeds as they are while ramps change the density.

        `joining` and `leaving` are rates of the density. The solver has already taken out of each
        component the share of its flux that turns off.
        """
        return []

    def relax(self, start: Reals, part: float) -> list[Call]:
        """Apply a stiff source to a stage that lies that part of Δt after the step's `start`."""
        return []

    def settle(self, joined: Reals) -> list[Call]:
        """Adjust all but the density after a step, in which ramps added the density `joined`."""
        return []

    def from_conserved(self, stored: Reals) -> Reals:
        """The fields of the whole road from those of a checkpoint that names no components."""
        return stored


def copy_component(fields: Reals, component: int, into: Reals) -> None:
    """To be compiled."""
    for i in range(len(into)):
        into[i] = fields[i, component]
