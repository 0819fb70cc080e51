"""One step of f on one rank's cells: Heun's method, with stiff meetings taken implicitly.

Each stage is an Euler step that keeps f ≥ 0, then an implicit Euler step of the meetings that were
too frequent for it. That part is of first order, but its error is Δt times the relaxation time,
which is then of the order of Δt itself. As ε → 0 what is left is Heun's method for Model 1.
"""

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.inlets import Inlets
from mpi_traffic.kinetic import pace, transport
from mpi_traffic.kinetic.meetings import GridMeetings, Strain, cells_ahead
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.openings import Openings, entering
from mpi_traffic.kinetic.transport import BEHIND
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.stepping import Tally, time_within


class Stages:
    def __init__(
        self, problem: KineticProblem, ring: Ring, inlets: Inlets, nodes: Nodes, f: Reals
    ) -> None:
        self._problem, self.nodes, self._fastest = problem, nodes, pace.fastest(nodes)
        self._halo = halo = Halo(ring, f, BEHIND, cells_ahead(problem))
        self.f, self.before, self._new = halo.own, np.empty_like(f), np.empty_like(f)
        self._rho, self._u = np.zeros((2, len(halo.rows)))
        self._flux = np.zeros((len(f) + 1, nodes.count))
        places = _places(problem, ring.first + np.arange(len(halo.rows) - BEHIND))
        self._meetings = GridMeetings(
            problem, nodes, halo.rows[BEHIND:], self._rho[BEHIND:], places
        )
        self.openings = Openings(problem, inlets, slice(ring.first, ring.stop), self._rho[BEHIND:])
        if end := problem.road.upstream:
            self._approach = Approach(end, problem.driver, problem.meetings, problem.grid)
        self.moved = np.zeros((len(f), len(Tally._fields)))  # in the last step
        self._densities = Compiled(transport.densities)
        self._fluxes, self._advance = Compiled(transport.fluxes), Compiled(transport.advance)

    def step(self, start: float, dt: float, is_waiting: bool) -> Strain:
        """Advance f, and leave the old one in `before`. The entrance may have a queue."""
        self._is_waiting = is_waiting
        self.openings.begin_step()
        self._meetings.strain = Strain()
        if len(self.f):
            begin, end = time_within(start, dt, 0), time_within(start, dt, 1)
            self.before[:], self.moved[:] = self.f, 0.0
            self._euler(begin, dt, has_looked=False)
            self.f[:] = self._new
            self._relax(end, dt, must_look=True)
            self._euler(end, dt, has_looked=self._meetings.is_linear)
            np.add(self.before, self._new, out=self.f)
            self.f *= 0.5
            self._relax(end, 0.5 * dt, must_look=False)
        return self._meetings.strain

    def _surround(self, time: float) -> None:
        """Fill in the halo, and the density of every row."""
        halo, downstream = self._halo, self._problem.road.downstream
        halo.fetch()
        if downstream and len(halo.past_end):
            given = downstream.at(time)
            halo.past_end[:] = given.density * self.nodes.law(given.state, given.spread)
        if outside := len(halo.before_start):  # A rank that begins with the second cell too.
            halo.before_start[:] = entering(
                self._problem,
                self._approach,
                self.nodes,
                halo.rows[outside:],
                time,
                self._is_waiting,
            )
        self._densities(halo.rows, self._rho)

    def _euler(self, time: float, dt: float, has_looked: bool) -> None:
        dx, speeds, flux = self._problem.grid.dx, self.nodes.speeds, self._flux
        self._surround(time)
        self._fluxes(self._halo.rows, speeds, self._fastest, self._rho, self._u, flux)
        if (end := self._problem.road.upstream) and end.flow:
            self.openings.enter(end.at(time).most_flow, dt, flux[0])
        self._advance(self.f, flux, self.openings.staying, dt / dx, self._new)
        if not has_looked:
            self._meetings.look(time)
        self._meetings.add_explicit_part(dt, self._new)
        if self._problem.road.is_tallied:
            rho, passed = self._rho[BEHIND : BEHIND + len(self.f)], dt * flux.sum(axis=1)
            joined = self.openings.join(self.nodes, self.f, time, dt, self._new)
            turned_off = passed[:-1] * (1 - self.openings.staying)
            moved = Tally(passed[:-1], passed[1:], dx * joined, turned_off, dt * dx * rho)
            self.moved += 0.5 * np.transpose(moved)

    def _relax(self, time: float, dt: float, must_look: bool) -> None:
        """This keeps ρ, so what it sees ahead serves the next stage too."""
        if self._meetings.is_linear:
            self._surround(time)
            if must_look or self._meetings.has_put_off:
                self._meetings.look(time)
                self._meetings.take_implicit_part(dt)


def _places(problem: KineticProblem, cells: Integers) -> Reals:
    """Where V is taken for cells that may lie past the end."""
    centres = problem.grid.centres
    if problem.road.is_open:
        return np.append(centres, problem.road.end)[cells.clip(max=len(centres))]
    return centres[cells % len(centres)]
