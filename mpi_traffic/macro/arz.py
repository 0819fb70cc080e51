"""ARZ with any increasing pressure, and relaxation.

A scheme that conserves ρw gets shocks right, but mixing two w's in a cell raises the speed at a
contact. One that solves ∂ₜu + (u − ρp′)∂ₓu = 0 gets contacts right and shocks wrong. So the
fields are (ρ, ρw, u), both equations are solved, and each cell takes its speed from the one that
suits the wave that is there: w does not change across a shock, nor u across a contact. Where all
is smooth they agree to the scheme's order. Here ρw means the product of two cell averages.
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.errors import TrafficError
from mpi_traffic.macro import arz_loops, arz_sources, arz_weno, cells
from mpi_traffic.macro.equation import VACUUM, Equation
from mpi_traffic.macro.loop import Loop
from mpi_traffic.macro.pressure import Pressure
from mpi_traffic.macro.reconstruction import product_rule
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.speeds import lone_states, with_headway
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ArzProblem
from mpi_traffic.problem.road import Slices


class ArzEquation(Equation):
    behind = ahead = arz_loops.HALO
    settles = True

    def __init__(self, problem: ArzProblem) -> None:
        self._problem, self._scheme = problem, SCHEMES[problem.scheme]
        self._pressure = pressure = Pressure(problem.pressure, problem.region)
        self._limits, self.top_speed = pressure.limits, pressure.top_speed
        self._is_weno = self._scheme.order > 2
        dt = self._scheme.time_step(problem.grid.dx, self.top_speed)
        self._relaxes_slowly = self._is_weno and (problem.relaxation or 0.0) >= 2 * dt
        self.relaxes = problem.relaxation is not None and not self._relaxes_slowly
        self._lone = problem.driver.speed(lone_states(problem))
        self._rule = product_rule(self._scheme.nodes)
        self._reconstruct = Loop(self._scheme.reconstruct)
        parts = Physics(pressure=problem.pressure)
        self._reconcile = Loop(arz_loops.reconcile, parts)
        self._rates = Loop(arz_loops.rates, parts)
        self._find_smooth = Loop(arz_weno.find_smooth, parts)
        self._straighten = Loop(arz_weno.straighten)
        self._carry_average_w = Loop(arz_weno.carry_average_w)
        self._add_ramps = Loop(arz_sources.add_ramps, parts)
        self._settle = Loop(arz_sources.settle)
        self._relaxation = Physics(pressure=problem.pressure, V=problem.driver.V)
        self._relax = Loop(arz_sources.relax, self._relaxation)
        self._relax_slowly = Loop(arz_weno.relax, self._relaxation)

    def initial(self) -> Reals:
        def amounts(slices: Slices) -> list[Reals]:
            rho, occupied = slices.density, slices.density > 0
            u = np.where(occupied, self._problem.driver.speed(slices.state), 0)
            return [rho, occupied * 1.0, u, occupied * (u + self._pressure.at(rho))]

        rho, occupied, u, w = cells.averages(self._problem, amounts).T
        u, w = (amount / np.maximum(occupied, 1e-100) for amount in (u, w))
        return np.column_stack([rho.clip(0), rho * w, np.where(rho > VACUUM, u, self._lone)])

    def beyond_end(self, traffic: Traffic) -> Reals:
        rho, u = np.asarray(traffic.density), self._problem.driver.speed(np.asarray(traffic.state))
        return np.column_stack([rho, rho * (u + self._pressure.at(rho)), u])

    def from_conserved(self, stored: Reals) -> Reals:
        rho, rho_w = stored.T
        u = rho_w / np.maximum(rho, VACUUM) - self._pressure.at(rho)
        return np.column_stack([stored, u.clip(self._limits.slowest, self._limits.fastest)])

    def take_cells(self, first: int, stop: int) -> None:
        rows, nodes = stop - first + 2 * arz_loops.HALO, len(self._scheme.nodes)
        self._cells = arz_loops.Cells(*np.zeros((len(arz_loops.Cells._fields), rows)))
        self._nodes = arz_loops.Nodes(*np.zeros((len(arz_loops.Nodes._fields), nodes, rows)))
        self._x = cells.places(self._problem, first, stop, (0.5,))[0]
        self._node_x = cells.places(self._problem, first, stop, self._scheme.nodes)
        self._own_lone, self._none_joined = self._lone[first:stop], np.zeros(stop - first)

    def _find_speeds(self, fields: Reals, joined: Reals) -> None:
        self._cells.rho[:] = fields[:, 0]
        self._reconstruct(self._cells.rho, self._nodes.rho)
        if self._is_weno:
            self._find_smooth(fields, self._limits, self._nodes.rho, self._cells)
        self._reconcile(fields, joined, self._limits, self._cells)

    def rates(self, fields: Reals, time: float, flux: Reals, source: Reals) -> None:
        own, nodes, pressure = self._cells, self._nodes, self._pressure
        self._find_speeds(fields, self._none_joined)
        self._reconstruct(own.u, nodes.u)
        self._reconstruct(own.w, nodes.w)
        if self._is_weno:
            for values, at_nodes in ((own.rho, nodes.rho), (own.u, nodes.u), (own.w, nodes.w)):
                self._straighten(values, own.smooth, at_nodes)
        tables = (self._limits, pressure.density, pressure.critical)
        self._rates(own, nodes, *tables, self._rule, self._problem.grid.dx, flux, source)
        if self._is_weno:
            self._carry_average_w(own, nodes, self._rule, self._problem.grid.dx, source)
        if self._relaxes_slowly:
            self._relaxation.set_time(time)
            self._relax_slowly(own, nodes.rho, self._node_x, self._problem.relaxation, source)

    def add_ramps(self, own: Reals, joining: Reals, leaving: Reals, source: Reals) -> None:
        self._add_ramps(self._cells, self._limits, joining, leaving, source)

    def relax(self, own: Reals, start: Reals, elapsed: float, time: float) -> None:
        assert self._problem.relaxation
        self._relaxation.set_time(time)
        self._relax(own, start, self._x, self._limits, elapsed / self._problem.relaxation)

    def settle(self, fields: Reals, joined: Reals, dt: float, time: float) -> None:
        self._find_speeds(fields, joined)
        self._settle(self._cells, self._own_lone, fields)

    def states(self, fields: Reals, time: float) -> Reals:
        return fields[self.behind : -self.ahead, 2]

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        if self._problem.road.on_ramps and density.max() > 1.1 * self._limits.densest:
            raise TrafficError(
                "a ramp has packed ARZ traffic more densely than its time step allows for; "
                "let ramp.flow fall to 0 as rho grows"
            )
        return with_headway(self._problem, states)
