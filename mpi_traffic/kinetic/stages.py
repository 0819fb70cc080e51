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
from mpi_traffic.kinetic.meetings import GridMeetings, Others, Strain, cells_ahead
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.openings import Openings, entering
from mpi_traffic.kinetic.transport import BEHIND
from mpi_traffic.parallel.halo import Halo
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.stepping import Tally, time_within


class Stages:
    """Arrays of f are [class, cell, node]."""

    def __init__(
        self, problem: KineticProblem, ring: Ring, inlets: Inlets, nodes: Nodes, f: Reals
    ) -> None:
        self._problem, self.nodes, self._fastest = problem, nodes, pace.fastest(nodes)
        self._classes, self._sizes = problem.each_class, np.array(problem.road.sizes)
        self._halo = halo = Halo(ring, f, BEHIND, cells_ahead(problem))
        self.f, self.before, self._new = halo.own, np.empty_like(f), np.empty_like(f)
        (classes, rows, _), cells = halo.rows.shape, f.shape[1]
        self._rho, (self._count, self._load, self._u) = (
            np.zeros((classes, rows)),
            np.zeros((3, rows)),
        )
        self._flux = np.zeros((classes, cells + 1, nodes.count))
        rho, load = self._rho[:, BEHIND:], self._load[BEHIND:]
        others = Others(
            self._count[BEHIND:], load, _places(problem, ring.first + np.arange(len(load)))
        )
        self._meetings = [
            GridMeetings(each, nodes, cells, halo.rows[k, BEHIND:], rho[k], others)
            for k, each in enumerate(self._classes)
        ]
        self._is_linear = problem.meetings.rule.meets_density
        self.openings = Openings(problem, inlets, slice(ring.first, ring.stop), rho, load)
        self._approaches = [
            Approach(end, each.driver, each.meetings, each.grid)
            for each in self._classes
            if (end := each.road.upstream)
        ]
        self.moved = np.zeros((classes, cells, len(Tally._fields)))  # in the last step
        self._densities = Compiled(transport.densities)
        self._fluxes, self._advance = Compiled(transport.fluxes), Compiled(transport.advance)

    def step(self, start: float, dt: float, is_waiting: bool) -> Strain:
        """Advance f, and leave the old one in `before`. The entrance may have a queue."""
        self._is_waiting = is_waiting
        self.openings.begin_step()
        for meetings in self._meetings:
            meetings.strain = Strain()
        if self.f.size:
            begin, end = time_within(start, dt, 0), time_within(start, dt, 1)
            self.before[:], self.moved[:] = self.f, 0.0
            self._euler(begin, dt, has_looked=False)
            self.f[:] = self._new
            self._relax(end, dt, must_look=True)
            self._euler(end, dt, has_looked=self._is_linear)
            np.add(self.before, self._new, out=self.f)
            self.f *= 0.5
            self._relax(end, 0.5 * dt, must_look=False)
        return Strain(*map(max, zip(*(each.strain for each in self._meetings), strict=True)))

    def _surround(self, time: float) -> None:
        """Fill in the halo, and the densities of every row."""
        halo, nodes = self._halo, self.nodes
        halo.fetch()
        for k, each in enumerate(self._classes if halo.past_end.size else ()):
            assert each.road.downstream
            given = each.road.downstream.at(time)
            halo.past_end[k] = given.density * nodes.law(given.state, given.spread)
        if outside := halo.before_start.shape[1]:  # A rank that begins with the second cell too.
            ahead = halo.rows[:, outside:], self._sizes, time, self._is_waiting
            for k, approach in enumerate(self._approaches):
                halo.before_start[k] = entering(self._classes[k], approach, nodes, *ahead)
        self._densities(halo.rows, self._sizes, self._rho, self._count, self._load)

    def _euler(self, time: float, dt: float, has_looked: bool) -> None:
        road, dx, flux, rows = (
            self._problem.road,
            self._problem.grid.dx,
            self._flux,
            self._halo.rows,
        )
        self._surround(time)
        for k in range(len(rows)):
            self._fluxes(rows[k], self.nodes.speeds, self._fastest, self._rho[k], self._u, flux[k])
        if road.upstream and road.upstream.flow:
            demands = [approach.end.at(time).most_flow for approach in self._approaches]
            self.openings.enter(demands, dt, flux[:, 0])
        for k, meetings in enumerate(self._meetings):
            self._advance(self.f[k], flux[k], self.openings.staying, dt / dx, self._new[k])
            if not has_looked:
                meetings.look(time)
            meetings.add_explicit_part(dt, self._new[k])
        if road.is_tallied:
            rho, passed = self._rho[:, BEHIND : BEHIND + self.f.shape[1]], dt * flux.sum(axis=2)
            joined = self.openings.join(self.nodes, self.f, time, dt, self._new)
            turned_off = passed[:, :-1] * (1 - self.openings.staying)
            moved = Tally(passed[:, :-1], passed[:, 1:], dx * joined, turned_off, dt * dx * rho)
            self.moved += 0.5 * np.transpose(moved, (1, 2, 0))

    def _relax(self, time: float, dt: float, must_look: bool) -> None:
        """This keeps ρ, so what it sees ahead serves the next stage too."""
        if self._is_linear:
            self._surround(time)
            for meetings in self._meetings:
                if must_look or meetings.has_put_off:
                    meetings.look(time)
                    meetings.take_implicit_part(dt)


def _places(problem: KineticProblem, cells: Integers) -> Reals:
    """Where V is taken for cells that may lie past the end."""
    centres = problem.grid.centres
    if problem.road.is_open:
        return np.append(centres, problem.road.end)[cells.clip(max=len(centres))]
    return centres[cells % len(centres)]
