"""Second-order models, conservative in (ρ, ρw): Godunov's flux, or upwind if they look ahead."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.case.tables import Macro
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
from mpi_traffic.macro.speeds import speed_of_state, with_headway
from mpi_traffic.models.laws.law import ArzLaw

RHO, W, RHO_LEFT, RHO_RIGHT, W_LEFT, W_RIGHT, SEEN = range(7)


class ArzEquation(Equation):
    def __init__(self, case: Case, macro: Macro, law: ArzLaw) -> None:
        self._case, self._grid = case, case.grid(macro.dx)
        self._second_order = macro.scheme == "muscl"
        self._slope = case.pressure_slope(macro)
        self._weights = np.empty((2, 0))
        if law.looks_ahead:
            self._weights = case.look_ahead.weights(self._grid.dx, of_tail=True)
            self.ahead = self._weights.shape[1] + 1
        # w never exceeds its initial maximum, and bounds both u and cρ.
        data = case.initial_data
        highest_w = speed_of_state(case, data.state).max() + self._slope * data.density.max()
        self.top_speed = float(highest_w) * (2 if law.looks_ahead else 1)
        self._fluxes = Compiled(_nonlocal_fluxes if law.looks_ahead else _godunov_fluxes)
        self._work = np.empty((0, 0))

    def initial(self) -> Reals:
        slices, dx = self._case.initial_slices(self._grid), self._grid.dx
        rho = slices.per_cell(slices.mass) / dx
        flow = slices.per_cell(slices.mass * speed_of_state(self._case, slices.state)) / dx
        seen = rho
        if self._weights.size:
            padded = rho[np.arange(-BEHIND, len(rho) + self.ahead) % len(rho)]
            seen = self._density_seen(np.column_stack([padded, padded]))
        return np.column_stack([rho, flow + self._slope * rho * seen])

    def fluxes(self, fields: Reals, flux: Reals) -> None:
        if self._work.shape[1] != len(fields):
            self._work = np.zeros((SEEN + 1, len(fields)))
        self._fluxes(fields, self._second_order, self._slope, self._weights, self._work, flux)

    def _density_seen(self, fields: Reals) -> Reals:
        """The look-ahead density in each own cell: the mean of those at its faces."""
        faces = len(fields) - BEHIND - self.ahead + 1
        self.fluxes(fields, np.empty((faces, 2)))
        return 0.5 * (self._work[SEEN, : faces - 1] + self._work[SEEN, 1:faces])

    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        rho, rho_w = fields[BEHIND : -self.ahead].T
        seen = self._density_seen(fields) if self._weights.size else rho
        return with_headway(self._case, rho_w / np.maximum(rho, VACUUM) - self._slope * seen)


@jit
def _reconstruct_both(fields: Reals, second_order: bool, work: Reals) -> None:
    rho, w = work[RHO], work[W]
    for i in range(len(fields)):
        rho[i] = fields[i, 0]
        w[i] = fields[i, 1] / max(fields[i, 0], VACUUM)
    reconstruct(rho, second_order, work[RHO_LEFT], work[RHO_RIGHT])
    for i in range(1, len(fields) - 1):
        occupied = min(rho[i - 1], rho[i], rho[i + 1]) > VACUUM
        change = half_slope(w[i - 1], w[i], w[i + 1]) if second_order and occupied else 0.0
        # Weighted so that ρw keeps its mean; otherwise w overshoots in a cell that is emptying.
        change /= max(rho[i], VACUUM)
        low, high = min(w[i - 1], w[i], w[i + 1]), max(w[i - 1], w[i], w[i + 1])
        work[W_LEFT, i] = min(max(w[i] - change * work[RHO_RIGHT, i], low), high)
        work[W_RIGHT, i] = min(max(w[i] + change * work[RHO_LEFT, i], low), high)


@jit
def _spare_smooth_extrema(work: Reals) -> None:
    """Undo the limiter on w where it bends evenly, away from fronts in the density.

    With a look-ahead no pressure smooths out a flattened crest of w. The density feels its
    derivative, and the order of the scheme would fall to 4/3.
    """
    rho, w = work[RHO], work[W]
    for i in range(2, len(w) - 2):
        bend = w[i - 1] - 2.0 * w[i] + w[i + 1]
        before, after = w[i - 2] - 2.0 * w[i - 1] + w[i], w[i] - 2.0 * w[i + 1] + w[i + 2]
        even = max(abs(before - bend), abs(after - bend)) < 0.5 * abs(bend)
        at_crest = abs(w[i + 1] - w[i - 1]) < 2.0 * abs(bend)  # Only there does the limiter act.
        level = max(abs(rho[i - 1] - rho[i]), abs(rho[i + 1] - rho[i])) < 0.25 * rho[i] - VACUUM
        if even and at_crest and level:
            work[W_RIGHT, i] = w[i] + 0.25 * (w[i + 1] - w[i - 1]) * work[RHO_LEFT, i] / rho[i]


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
    fields: Reals, second_order: bool, slope: float, _: Reals, work: Reals, flux: Reals
) -> None:
    _reconstruct_both(fields, second_order, work)
    rho, w = work[RHO_RIGHT][BEHIND - 1 :], work[W_RIGHT][BEHIND - 1 :]
    rho_ahead, w_ahead = work[RHO_LEFT][BEHIND:], work[W_LEFT][BEHIND:]
    for face in range(len(flux)):
        flow = _godunov(rho[face], w[face], rho_ahead[face], w_ahead[face], slope)
        flux[face, 0], flux[face, 1] = flow, flow * w[face]


def _nonlocal_fluxes(
    fields: Reals, second_order: bool, slope: float, weights: Reals, work: Reals, flux: Reals
) -> None:
    _reconstruct_both(fields, second_order, work)
    if second_order:
        _spare_smooth_extrema(work)
    seen = work[SEEN][: len(flux)]
    look_ahead(work[RHO_LEFT], work[RHO_RIGHT], weights, seen)
    rho, w = work[RHO_RIGHT][BEHIND - 1 :], work[W_RIGHT][BEHIND - 1 :]
    for face in range(len(flux)):
        flow = rho[face] * max(w[face] - slope * seen[face], 0.0) if rho[face] > VACUUM else 0.0
        flux[face, 0], flux[face, 1] = flow, flow * w[face]
