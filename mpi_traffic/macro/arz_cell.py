"""The limit of Algorithm 2: ∂ₜρ + ∂ₓ(ρu) = 0, ∂ₜu + (u − c(u))∂ₓu = 0.

With q = exp(−∫du/c), vehicles keep ρ/q, across shocks too. So q obeys ∂ₜq + ∂ₓ(qu) = 0: a scalar
law for the speed alone, which a contact in ρ cannot disturb. As c ≤ u, all waves run forwards and
Godunov's flux is the upwind one. The fields are (ρ, q). The change of q is given as a source,
since ends, ramps and the limiter scale the flux by the vehicles, and must leave the speed alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call, Program
from mpi_traffic.compiled.jit import inline
from mpi_traffic.macro import cells
from mpi_traffic.macro.equation import VACUUM, Equation, copy_component
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.speeds import lone_states, with_headway
from mpi_traffic.problem.cell import CellProblem
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.road import Slices

BEHIND = Equation.behind
TABLE_POINTS = 16385
# Bounds on the span of ln q: every grid resolves the first, and beyond the second q overflows.
NARROWEST_SPAN, WIDEST_SPAN = 40.0, 500.0


def least_lag(problem: CellProblem) -> float:
    """The smallest c that the grid resolves: a shock is half as many cells wide as ln q spans."""
    span = min(max(math.sqrt(problem.grid.cells), NARROWEST_SPAN), WIDEST_SPAN)
    return max(float(np.ptp(problem.speeds)), 1e-12) / span


class Table(NamedTuple):
    """ln u at even steps of ln q from 0. Linear between them, the flux qu never falls."""

    log_speeds: Reals
    step: float


def _table(problem: CellProblem) -> Table:
    speeds = problem.speeds[::-1]
    log_speeds = np.log(speeds)
    slopes = np.maximum(speeds / np.maximum(problem.lags[::-1], least_lag(problem)), 1.0)
    log_q = np.append(0, np.cumsum(-np.diff(log_speeds) * 0.5 * (slopes[1:] + slopes[:-1])))
    even = np.linspace(0, max(log_q[-1], 1e-9), TABLE_POINTS)
    return Table(np.interp(even, log_q, log_speeds), float(even[1]))


class CellEquation(Equation):
    def __init__(self, problem: CellProblem) -> None:
        self._problem, self._table = problem, _table(problem)
        self.top_speed = float(problem.speeds[-1])

    def _q(self, state: Reals) -> Reals:
        log_speed = np.log(np.fmax(self._problem.driver.speed(state), 1e-300))
        places = np.interp(-log_speed, -self._table.log_speeds, np.arange(TABLE_POINTS))
        return np.exp(places * self._table.step)

    def initial(self) -> Reals:
        def amounts(slices: Slices) -> list[Reals]:
            occupied = np.where(slices.density > 0, 1.0, 0.0)
            return [slices.density, occupied, occupied * self._q(slices.state)]

        rho, occupied, q = cells.averages(self._problem, amounts).T
        filled = np.flatnonzero(occupied > 0)
        if not len(filled):
            return np.column_stack([rho, np.ones_like(rho)])
        # Empty road holds the speed of the traffic ahead, so that it sends no wave into its tail.
        ahead = filled[filled.searchsorted(np.arange(len(rho))) % len(filled)]
        return np.column_stack([rho, q[ahead] / occupied[ahead]])

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density, self._q(np.asarray(traffic.state))])

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        self._fields = fields
        rows, problem = stop - first + self.behind + self.ahead, self._problem
        self._values, self._nodes = np.zeros((2, rows)), np.zeros((2, 2, rows))
        self._own_speeds = np.zeros(stop - first)
        self._finding_speeds = Program(
            [Call(_speeds, fields[BEHIND:, 1], self._table, self._own_speeds)]
        )
        self._lone = self._q(lone_states(problem)[first:stop])
        self._rho_before = np.zeros(rows)

    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        calls, reconstruct = [], SCHEMES[self._problem.scheme].reconstruct
        for k, (values, nodes) in enumerate(zip(self._values, self._nodes, strict=True)):
            calls += [
                Call(copy_component, self._fields, k, values),
                Call(reconstruct, values, nodes),
            ]
        rho, q = self._nodes[:, 1, BEHIND - 1 : -self.ahead]
        return [*calls, Call(_carry, rho, q, self._table, self._problem.grid.dx, flux, source)]

    def begin(self) -> list[Call]:
        return [Call(copy_component, self._fields, 0, self._rho_before)]

    def settle(self, joined: Reals) -> list[Call]:
        return [Call(_lead_into_vacuum, self._rho_before, joined, self._lone, self._fields)]

    def states(self, time: float) -> Reals:
        self._finding_speeds.run()
        return self._own_speeds

    def profiles(self, density: Reals, states: Reals) -> dict[str, Reals]:
        return with_headway(self._problem, states)


@inline
def _speed(q: float, table: Table) -> float:
    values = table.log_speeds
    place = min(math.log(max(q, 1.0)) / table.step, len(values) - 1.0)
    below = min(int(place), len(values) - 2)
    return math.exp(values[below] + (place - below) * (values[below + 1] - values[below]))


def _speeds(q: Reals, table: Table, speeds: Reals) -> None:
    for i in range(len(speeds)):
        speeds[i] = _speed(q[i], table)


def _carry(rho: Reals, q: Reals, table: Table, dx: float, flux: Reals, source: Reals) -> None:
    """`rho` and `q` are those just behind each face."""
    came = 0.0
    for face in range(len(flux)):
        speed = _speed(q[face], table)
        flux[face, 0], went = rho[face] * speed, q[face] * speed
        if face:
            source[face - 1, 1] = (came - went) / dx
        came = went


def _lead_into_vacuum(rho_before: Reals, joined: Reals, lone: Reals, fields: Reals) -> None:
    """Whoever has nobody ahead keeps their speed, so an empty cell takes that of those who come."""
    for own in range(len(lone)):
        row = own + BEHIND
        if rho_before[row] <= VACUUM:
            if joined[own] > 0.0:
                fields[row, 1] = lone[own]
            for behind in range(own, row):
                if rho_before[behind] > VACUUM:
                    fields[row, 1] = fields[behind, 1]
