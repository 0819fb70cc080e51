"""ARZ with a look-ahead, as a balance of ρu: ∂ₜ(ρu) + ∂ₓ(ρu²) = cρ(∂ₓ⟨ρu⟩ − u∂ₓ⟨ρ⟩).

The averages are those with the kernel's tail K. In this form a speed only ever moves towards the
speeds behind and ahead of it, so it stays within those that are given.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call, Program
from mpi_traffic.macro import cells
from mpi_traffic.macro.equation import VACUUM, Equation, copy_component
from mpi_traffic.macro.look_ahead import averager
from mpi_traffic.macro.reconstruction import half_slope
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.macro.speeds import join_with_state, lone_states
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ArzProblem

BEHIND = Equation.behind


class Work(NamedTuple):
    """Scratch: cell averages, values at [left or right face, cell], and averages from a face."""

    rho: Reals
    u: Reals
    face_rho: Reals
    face_flow: Reals
    seen_rho: Reals
    seen_flow: Reals


class NonlocalArzEquation(Equation):
    def __init__(self, problem: ArzProblem) -> None:
        assert problem.look_ahead and problem.slope
        self._problem, self._slope, grid = problem, problem.slope, problem.grid
        self._second_order = problem.scheme == "muscl"
        self._average = averager(problem.look_ahead.weights(grid.dx, of_tail=True), grid.cells)
        self.ahead, self.block = self._average.reach + 2, self._average.block
        region = problem.region
        self._speeds = region.slowest, region.fastest_given
        # The pull from ahead is at most c⟨ρ⟩ = w − u per Δx, and both faces of a cell feel it.
        self.top_speed = region.fastest_given + region.highest_w - region.slowest

    def initial(self) -> Reals:
        return cells.averages(self._problem, lambda s: [s.density, s.density * s.state])

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density, traffic.density * traffic.state])

    def from_conserved(self, stored: Reals) -> Reals:
        rho, rho_w = stored.T
        padded = rho[np.arange(len(rho) + self._average.reach) % len(rho)]
        [seen] = averages = np.empty((1, len(rho) + 1))
        Program(self._average.calls(np.array([[padded, padded]]), 0, averages)).run()
        u = rho_w / np.maximum(rho, VACUUM) - self._slope * 0.5 * (seen[:-1] + seen[1:])
        return np.column_stack([rho, rho * u.clip(*self._speeds)])

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        self._fields = fields
        rows, faces = BEHIND + stop - first + self.ahead, stop - first + 1
        self._at_faces, self._seen = np.zeros((2, 2, rows)), np.zeros((2, faces))
        self._work = Work(*np.zeros((2, rows)), *self._at_faces, *self._seen)
        self._lone = lone_states(self._problem)[first:stop]

    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        work, problem = self._work, self._problem
        return [
            Call(copy_component, self._fields, 0, work.rho),
            Call(SCHEMES[problem.scheme].reconstruct, work.rho, work.face_rho),
            Call(_transport, self._fields, self._second_order, *self._speeds, work, flux),
            *self._average.calls(self._at_faces, BEHIND, self._seen),
            Call(_pull, work, self._slope / problem.grid.dx, source),
        ]

    def add_ramps(self, joining: Reals, leaving: Reals, source: Reals) -> list[Call]:
        own = self._fields[BEHIND : -self.ahead]
        return [Call(join_with_state, own, joining, self._lone, source)]

    def states(self, time: float) -> Reals:
        rho, flow = self._fields[BEHIND : -self.ahead].T
        return (flow / np.maximum(rho, VACUUM)).clip(*self._speeds)


def _transport(
    fields: Reals, second_order: bool, slowest: float, fastest: float, work: Work, flux: Reals
) -> None:
    rho, u, left, right = work.rho, work.u, work.face_rho[0], work.face_rho[1]
    for i in range(len(rho)):
        # In a cell that is all but empty, round-off could give any speed.
        u[i] = min(max(fields[i, 1] / max(rho[i], 1e-100), slowest), fastest)
    for i in range(1, len(rho) - 1):
        occupied = min(rho[i - 1], rho[i], rho[i + 1]) > VACUUM
        change = half_slope(u[i - 1], u[i], u[i + 1]) if second_order and occupied else 0.0
        # Weighted so that ρu keeps its mean; otherwise u overshoots in a cell that is emptying.
        change /= max(left[i], right[i], VACUUM)
        u_left, u_right = u[i] - change * right[i], u[i] + change * left[i]
        work.face_flow[0, i], work.face_flow[1, i] = left[i] * u_left, right[i] * u_right
        face = i + 1 - BEHIND
        if 0 <= face < len(flux):
            flux[face, 0], flux[face, 1] = right[i] * u_right, right[i] * u_right * u_right


def _pull(work: Work, slope_per_dx: float, source: Reals) -> None:
    rho, u, seen_rho, seen_flow = work.rho[BEHIND:], work.u[BEHIND:], work.seen_rho, work.seen_flow
    for i in range(len(source)):
        pull = seen_flow[i + 1] - seen_flow[i] - u[i] * (seen_rho[i + 1] - seen_rho[i])
        source[i, 1] = slope_per_dx * rho[i] * pull
