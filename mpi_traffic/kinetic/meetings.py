"""The term Q(f, f)/ε on one rank's cells."""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.kinetic import rates
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.problem.kinetic import KineticProblem


class Strain(NamedTuple):
    """The worst that the meetings of a step have asked of the grid."""

    rate: float = 0.0  # of the meetings that were taken explicitly
    lost: float = 0.0  # state, by holding vehicles on the grid; infinite for one not allowed


class Others(NamedTuple):
    """The traffic of all classes, row by row."""

    vehicles: Reals
    load: Reals
    places: Reals


def cells_ahead(problem: KineticProblem) -> int:
    return problem.meetings.look_ahead.cells(problem.grid.dx)


def _tabulated(state: float, partner: float, gap: float, density: float, parameter: float) -> float:
    """Never called: it stands in for a rule whose outcomes are looked up."""
    return state


class GridMeetings:
    """Of one class. `f` and `rho` are the solver's `cells` own rows, and those ahead of them."""

    def __init__(
        self,
        problem: KineticProblem,
        nodes: Nodes,
        cells: int,
        f: Reals,
        rho: Reals,
        others: Others,
    ) -> None:
        meetings, dx, kernel = problem.meetings, problem.grid.dx, problem.meetings.look_ahead
        self._own, self._others = f[:cells], others
        # Such meetings leave ρ, and so their own rates, as they are: they are linear in f.
        self.is_linear = meetings.rule.meets_density
        # Partners are interpolated between the cells' centres, which keeps B₀ and B₁ exact.
        near, far = kernel.weights(dx)
        weights = (np.append(near, 0) + np.append(0, far)).clip(0) * meetings.rate_per_density
        self._at = rates.Encounters(
            weights=weights,
            gaps=(np.arange(len(weights)) * dx).clip(min(dx, kernel.eta) / 3, kernel.eta),
            rho=rho,
            offered=np.zeros_like(f) if self.is_linear else f,
            seen=np.zeros_like(self._own),
            outcomes=np.zeros((nodes.count, nodes.count)),
            spacing=nodes.spacing,
            eta=kernel.eta,
            parameter=meetings.parameter,
        )
        self._rates, self._work = np.zeros((nodes.count, nodes.count)), np.zeros((3, nodes.count))
        self._put_off = np.zeros(len(self._own))
        kind = {"meets_density": self.is_linear, "reads_gap": meetings.rule.reads_gap}
        self._physics = Physics(**problem.driver.functions, interact=meetings.rule.interact, **kind)
        # Once its outcomes are in a table, every rule can use the same machine code.
        loops = self._physics if kind["reads_gap"] else Physics(interact=_tabulated, **kind)
        self._look_ahead = Compiled(rates.look_ahead)
        self._offer = Compiled(rates.offer_optimal_speeds, self._physics)
        self._explicitly = Compiled(rates.meet_explicitly, loops)
        self._implicitly = Compiled(rates.meet_implicitly, loops)
        if not kind["reads_gap"]:
            Compiled(rates.tabulate, self._physics)(self._at)
        self.strain = Strain()

    @property
    def has_put_off(self) -> bool:
        return bool(self._put_off.any())

    def look(self, time: float) -> None:
        """Take in the traffic ahead."""
        at = self._at
        self._physics.set_time(time)
        if self.is_linear:
            self._offer(*self._others, at.offered)
        self._look_ahead(at.offered, at.weights, at.seen)

    def add_explicit_part(self, dt: float, new: Reals) -> None:
        rate, lost = self._explicitly(self._at, self._own, dt, self._rates, self._put_off, new)
        self.strain = Strain(max(self.strain.rate, rate), max(self.strain.lost, lost))

    def take_implicit_part(self, dt: float) -> None:
        lost = self._implicitly(self._at, self._own, dt, self._rates, self._put_off, self._work)
        self.strain = Strain(self.strain.rate, max(self.strain.lost, lost))
