"""ARZ with any increasing pressure, and relaxation.

A scheme that conserves ρw gets shocks right, but mixing two w's in a cell raises the speed at a
contact. One that solves ∂ₜu + (u − ρp′)∂ₓu = 0 gets contacts right and shocks wrong. So the
fields are (ρ, ρw, u), both equations are solved, and each cell takes its speed from the one that
suits the wave that is there: w does not change across a shock, nor u across a contact. Where all
is smooth they agree to the scheme's order. Here ρw means the product of two cell averages.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.compiled.calls import Call
from mpi_traffic.errors import TrafficError
from mpi_traffic.macro import arz_loops, arz_sources, arz_weno, cells
from mpi_traffic.macro.equation import VACUUM, Equation, copy_component
from mpi_traffic.macro.pressure import Pressure
from mpi_traffic.macro.reconstruction import product_rule
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.speeds import lone_states, with_headway
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ArzProblem
from mpi_traffic.problem.road import Slices


class ArzEquation(Equation):
    behind = ahead = arz_loops.HALO

    def __init__(self, problem: ArzProblem) -> None:
        self._problem, self._scheme = problem, SCHEMES[problem.scheme]
        self._pressure = pressure = Pressure(problem.pressure, problem.region)
        self._limits, self.top_speed = pressure.limits, pressure.top_speed
        self._is_weno = self._scheme.order > 2
        dt = self._scheme.time_step(problem.grid.dx, self.top_speed)
        self._relaxes_slowly = self._is_weno and (problem.relaxation or 0.0) >= 2 * dt
        self._lone = problem.driver.speed(lone_states(problem))
        self._rule = product_rule(self._scheme.nodes)
        self._physics = Physics(pressure=problem.pressure, V=problem.driver.V)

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

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        self._fields, self._clock = fields, clock
        rows, nodes = stop - first + 2 * arz_loops.HALO, len(self._scheme.nodes)
        self._cells = arz_loops.Cells(*np.zeros((len(arz_loops.Cells._fields), rows)))
        self._nodes = arz_loops.Nodes(*np.zeros((len(arz_loops.Nodes._fields), nodes, rows)))
        self._x = cells.places(self._problem, first, stop, (0.5,))[0]
        self._node_x = cells.places(self._problem, first, stop, self._scheme.nodes)
        self._own_lone, self._none_joined = self._lone[first:stop], np.zeros(stop - first)

    def _call(self, loop: Callable[..., None], *arguments: Any) -> Call:
        return Call(loop, *arguments, physics=self._physics)

    def _find_speeds(self, joined: Reals) -> list[Call]:
        fields, own, at_nodes = self._fields, self._cells, self._nodes.rho
        calls = [
            Call(copy_component, fields, 0, own.rho),
            Call(self._scheme.reconstruct, own.rho, at_nodes),
        ]
        if self._is_weno:
            calls.append(self._call(arz_weno.find_smooth, fields, self._limits, at_nodes, own))
        return [*calls, self._call(arz_loops.reconcile, fields, joined, self._limits, own)]

    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        own, nodes, pressure, dx = self._cells, self._nodes, self._pressure, self._problem.grid.dx
        pairs = (own.rho, nodes.rho), (own.u, nodes.u), (own.w, nodes.w)
        calls = self._find_speeds(self._none_joined)
        calls += [Call(self._scheme.reconstruct, *pair) for pair in pairs[1:]]
        if self._is_weno:
            calls += [Call(arz_weno.straighten, values, own.smooth, at) for values, at in pairs]
        tables = (self._limits, pressure.density, pressure.critical)
        calls.append(self._call(arz_loops.rates, own, nodes, *tables, self._rule, dx, flux, source))
        if self._is_weno:
            calls.append(Call(arz_weno.carry_average_w, own, nodes, self._rule, dx, source))
        if self._relaxes_slowly:
            relaxation = self._problem.relaxation
            calls.append(
                self._call(arz_weno.relax, own, nodes.rho, self._node_x, relaxation, source)
            )
        return calls

    def add_ramps(self, joining: Reals, leaving: Reals, source: Reals) -> list[Call]:
        return [
            self._call(arz_sources.add_ramps, self._cells, self._limits, joining, leaving, source)
        ]

    def relax(self, start: Reals, part: float) -> list[Call]:
        if not self._problem.relaxation or self._relaxes_slowly:
            return []
        own, rate = self._fields[self.behind : -self.ahead], part / self._problem.relaxation
        return [self._call(arz_sources.relax, own, start, self._x, self._limits, rate, self._clock)]

    def settle(self, joined: Reals) -> list[Call]:
        return [
            *self._find_speeds(joined),
            Call(arz_sources.settle, self._cells, self._own_lone, self._fields),
        ]

    def states(self, time: float) -> Reals:
        return self._fields[self.behind : -self.ahead, 2]

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        if self._problem.road.on_ramps and density.max() > 1.1 * self._limits.densest:
            raise TrafficError(
                "a ramp has packed ARZ traffic more densely than its time step allows for; "
                "let ramp.flow fall to 0 as rho grows"
            )
        return with_headway(self._problem, states)
