"""First-order models: the Godunov flux of g, times the look-ahead speed taken from the face.

With constant cells this is the scheme of Friedrich, Kolb and Göttlich (2018).
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.case.tables import Macro
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.jit import jit
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.macro.equation import BEHIND, VACUUM, Equation, look_ahead, reconstruct
from mpi_traffic.models.laws.law import ScalarLaw

SAMPLES = 2**14 + 1
LEFT, RIGHT, FIRST_LEFT, FIRST_RIGHT, SECOND_LEFT, SECOND_RIGHT, PACE, SECOND = range(8)


class ScalarEquation(Equation):
    def __init__(self, case: Case, macro: Macro, law: ScalarLaw) -> None:
        self._case, self._grid = case, case.grid(macro.dx)
        self._second_order = macro.scheme == "muscl"
        self._g, speed = case.scalar_formulas(macro)
        self._weights = np.array([[1.0], [0.0]])
        highest = float(case.initial_data.density.max())
        if law.looks_ahead:
            self._weights = case.look_ahead.weights(self._grid.dx)
            highest = max(highest, 1.0)  # Only the local law is sure to stay below its start.
        self.ahead = self._weights.shape[1] + 1
        rho = np.linspace(0, highest, SAMPLES)
        g, pace = np.nan_to_num(self._g.at(rho)), np.nan_to_num(speed.at(rho))
        self._turning_points = _turning_points(self._g, rho)
        heaviest = self._weights.sum(axis=0).max()
        self.top_speed = (
            self._g.steepest(rho) * pace.max() + heaviest * speed.steepest(rho) * g.max()
        )
        parts = Physics(g=self._g, V=speed, watched=law.watched, pace=law.pace)
        self._fluxes = Compiled(_fluxes, parts)
        self._work = np.empty((0, 0))

    def initial(self) -> Reals:
        slices = self._case.initial_slices(self._grid)
        return (slices.per_cell(slices.mass) / self._grid.dx)[:, None]

    def fluxes(self, fields: Reals, flux: Reals) -> None:
        if self._work.shape[1] != len(fields):
            self._work = np.zeros((SECOND + 1, len(fields)))
        arguments = (self._second_order, self._weights, self._turning_points, self._work)
        self._fluxes(fields.ravel(), *arguments, flux.ravel())

    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        self.fluxes(fields, flux)
        pace = self._work[PACE, : len(flux)]
        rho = np.maximum(fields[BEHIND : -self.ahead, 0], VACUUM)
        return {"speed": self._g.at(rho) / rho * 0.5 * (pace[:-1] + pace[1:])}


def _turning_points(g: Formula, rho: Reals) -> Reals:
    """Rows (ρ, g(ρ)) at the maxima and minima of g."""
    rises = np.sign(np.diff(g.at(rho)))
    points = []
    for k in np.flatnonzero((rises[:-1] != rises[1:]) & (rises[:-1] != 0)):
        close = np.linspace(rho[k], rho[k + 2], 1025)
        best = close[np.argmax(rises[k] * g.at(close))]
        points.append((best, float(g.at(best))))
    return np.array(points).reshape(-1, 2)


def _fluxes(
    rho: Reals, second_order: bool, weights: Reals, turning_points: Reals, work: Reals, flux: Reals
) -> None:
    left, right = work[LEFT], work[RIGHT]
    reconstruct(rho, second_order, left, right)
    for i in range(len(rho)):
        work[FIRST_LEFT, i], work[SECOND_LEFT, i] = physics.watched(left[i])
    for i in range(len(rho)):
        work[FIRST_RIGHT, i], work[SECOND_RIGHT, i] = physics.watched(right[i])
    pace, second = work[PACE][: len(flux)], work[SECOND][: len(flux)]
    look_ahead(work[FIRST_LEFT], work[FIRST_RIGHT], weights, pace)
    look_ahead(work[SECOND_LEFT], work[SECOND_RIGHT], weights, second)
    upstream, downstream = right[BEHIND - 1 :], left[BEHIND:]
    for face in range(len(flux)):
        g_up, g_down = physics.g(upstream[face]), physics.g(downstream[face])
        flux[face] = min(g_up, g_down) if upstream[face] <= downstream[face] else max(g_up, g_down)
    for k in range(len(turning_points)):
        _pass_turning_point(turning_points[k, 0], turning_points[k, 1], upstream, downstream, flux)
    for face in range(len(flux)):
        pace[face] = physics.pace(pace[face], second[face])
        flux[face] *= pace[face]


@jit
def _pass_turning_point(
    rho: float, g: float, upstream: Reals, downstream: Reals, flux: Reals
) -> None:
    """Godunov's flux is the least g between the two sides if ρ rises, the greatest if it falls."""
    for face in range(len(flux)):
        if upstream[face] < rho < downstream[face]:
            flux[face] = min(flux[face], g)
        elif downstream[face] < rho < upstream[face]:
            flux[face] = max(flux[face], g)
