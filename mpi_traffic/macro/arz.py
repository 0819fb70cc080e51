"""Second-order models, conservative in (ρ, ρw): Godunov's flux, or upwind if they look ahead."""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.macro.equation import (
    BEHIND,
    VACUUM,
    Equation,
    half_slope,
    look_ahead,
    reconstruct,
)
from mpi_traffic.macro.speeds import with_headway
from mpi_traffic.problem.macro import ArzProblem


class Work(NamedTuple):
    """Scratch rows: values in each cell and at its two faces, and the density seen from a face."""

    rho: Reals
    w: Reals
    rho_left: Reals
    rho_right: Reals
    w_left: Reals
    w_right: Reals
    seen: Reals


class ArzEquation(Equation):
    def __init__(self, problem: ArzProblem) -> None:
        self._problem, self._grid, kernel = problem, problem.grid, problem.look_ahead
        self._second_order = problem.scheme == "muscl"
        self._slope = problem.slope
        self._weights = np.empty((2, 0))
        if kernel:
            self._weights = kernel.weights(self._grid.dx, of_tail=True)
            self.ahead = self._weights.shape[1] + 1
        # w never exceeds its initial maximum, and bounds both u and cρ.
        data = problem.road.initial
        highest_w = problem.driver.speed(data.state).max() + self._slope * data.density.max()
        self.top_speed = float(highest_w) * (2 if kernel else 1)
        self._fluxes = Compiled(_nonlocal_fluxes if kernel else _godunov_fluxes)
        self._work = Work(*np.empty((len(Work._fields), 0)))

    def initial(self) -> Reals:
        slices, dx = self._problem.road.initial_on(self._grid), self._grid.dx
        rho = slices.per_cell(slices.mass) / dx
        flow = slices.per_cell(slices.mass * self._problem.driver.speed(slices.state)) / dx
        seen = rho
        if self._weights.size:
            padded = rho[np.arange(-BEHIND, len(rho) + self.ahead) % len(rho)]
            seen = self._density_seen(np.column_stack([padded, padded]))
        return np.column_stack([rho, flow + self._slope * rho * seen])

    def fluxes(self, fields: Reals, flux: Reals) -> None:
        if len(self._work.rho) != len(fields):
            self._work = Work(*np.zeros((len(Work._fields), len(fields))))
        self._fluxes(fields, self._second_order, self._slope, self._weights, self._work, flux)

    def _density_seen(self, fields: Reals) -> Reals:
        """The look-ahead density in each own cell: the mean of those at its faces."""
        faces = len(fields) - BEHIND - self.ahead + 1
        self.fluxes(fields, np.empty((faces, 2)))
        return 0.5 * (self._work.seen[: faces - 1] + self._work.seen[1:faces])

    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        rho, rho_w = fields[BEHIND : -self.ahead].T
        seen = self._density_seen(fields) if self._weights.size else rho
        return with_headway(self._problem, rho_w / np.maximum(rho, VACUUM) - self._slope * seen)


@jit
def _reconstruct_both(fields: Reals, second_order: bool, work: Work) -> None:
    rho, w = work.rho, work.w
    for i in range(len(fields)):
        rho[i] = fields[i, 0]
        w[i] = fields[i, 1] / max(fields[i, 0], VACUUM)
    reconstruct(rho, second_order, work.rho_left, work.rho_right)
    for i in range(1, len(fields) - 1):
        occupied = min(rho[i - 1], rho[i], rho[i + 1]) > VACUUM
        change = half_slope(w[i - 1], w[i], w[i + 1]) if second_order and occupied else 0.0
        # Weighted so that ρw keeps its mean; otherwise w overshoots in a cell that is emptying.
        change /= max(rho[i], VACUUM)
        low, high = min(w[i - 1], w[i], w[i + 1]), max(w[i - 1], w[i], w[i + 1])
        work.w_left[i] = min(max(w[i] - change * work.rho_right[i], low), high)
        work.w_right[i] = min(max(w[i] + change * work.rho_left[i], low), high)


@jit
def _spare_smooth_extrema(work: Work) -> None:
    """Undo the limiter on w where it bends evenly, away from fronts in the density.

    With a look-ahead no pressure smooths out a flattened crest of w. The density feels its
    derivative, and the order of the scheme would fall to 4/3.
    """
    rho, w = work.rho, work.w
    for i in range(2, len(w) - 2):
        bend = w[i - 1] - 2.0 * w[i] + w[i + 1]
        before, after = w[i - 2] - 2.0 * w[i - 1] + w[i], w[i] - 2.0 * w[i + 1] + w[i + 2]
        even = max(abs(before - bend), abs(after - bend)) < 0.5 * abs(bend)
        at_crest = abs(w[i + 1] - w[i - 1]) < 2.0 * abs(bend)  # Only there does the limiter act.
        level = max(abs(rho[i - 1] - rho[i]), abs(rho[i + 1] - rho[i])) < 0.25 * rho[i] - VACUUM
        if even and at_crest and level:
            work.w_right[i] = w[i] + 0.25 * (w[i + 1] - w[i - 1]) * work.rho_left[i] / rho[i]


@inline
def _godunov(rho: float, w: float, rho_ahead: float, w_ahead: float, slope: float) -> float:
    """The flow of vehicles: the lesser of what the left can send and the right can take."""
    capacity = w * w / (4.0 * slope)
    demand = rho * (w - slope * rho) if 2.0 * slope * rho < w else capacity
    speed_ahead = max(w_ahead - slope * rho_ahead, 0.0)
    congested = rho_ahead > VACUUM and 2.0 * speed_ahead < w
    supply = speed_ahead * (w - speed_ahead) / slope if congested else capacity
    return min(demand, supply) if rho > VACUUM else 0.0


def _godunov_fluxes(
    fields: Reals, second_order: bool, slope: float, _: Reals, work: Work, flux: Reals
) -> None:
    _reconstruct_both(fields, second_order, work)
    rho, w = work.rho_right[BEHIND - 1 :], work.w_right[BEHIND - 1 :]
    rho_ahead, w_ahead = work.rho_left[BEHIND:], work.w_left[BEHIND:]
    for face in range(len(flux)):
        flow = _godunov(rho[face], w[face], rho_ahead[face], w_ahead[face], slope)
        flux[face, 0], flux[face, 1] = flow, flow * w[face]


def _nonlocal_fluxes(
    fields: Reals, second_order: bool, slope: float, weights: Reals, work: Work, flux: Reals
) -> None:
    _reconstruct_both(fields, second_order, work)
    if second_order:
        _spare_smooth_extrema(work)
    seen = work.seen[: len(flux)]
    look_ahead(work.rho_left, work.rho_right, weights, seen)
    rho, w = work.rho_right[BEHIND - 1 :], work.w_right[BEHIND - 1 :]
    for face in range(len(flux)):
        flow = rho[face] * max(w[face] - slope * seen[face], 0.0) if rho[face] > VACUUM else 0.0
        flux[face, 0], flux[face, 1] = flow, flow * w[face]
