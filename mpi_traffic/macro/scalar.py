"""First-order models: the Godunov flux of g, times the look-ahead speed taken from the face.

With constant cells this is the scheme of Friedrich, Kolb and Göttlich (2018).
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.jit import jit
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.macro.equation import BEHIND, VACUUM, Equation, look_ahead, reconstruct
from mpi_traffic.problem.macro import ScalarProblem

SAMPLES = 2**14 + 1


class Work(NamedTuple):
    """Scratch rows: values at the two faces of each cell, and look-ahead averages from a face."""

    left: Reals
    right: Reals
    first_left: Reals
    first_right: Reals
    second_left: Reals
    second_right: Reals
    pace: Reals
    second: Reals


class ScalarEquation(Equation):
    def __init__(self, problem: ScalarProblem) -> None:
        self._road, self._grid = problem.road, problem.grid
        self._second_order = problem.scheme == "muscl"
        self._g, speed, law = problem.g, problem.speed, problem.law
        self._weights = np.array([[1.0], [0.0]])
        highest = float(problem.road.initial.density.max())
        if problem.look_ahead:
            self._weights = problem.look_ahead.weights(self._grid.dx)
            highest = max(highest, 1.0)  # Only the local law is sure to stay below its start.
        self.ahead = self._weights.shape[1] + 1
        rho = np.linspace(0, highest, SAMPLES)
        g, pace = np.nan_to_num(self._g.at(rho)), np.nan_to_num(speed.at(rho))
        self._turning_points = _turning_points(self._g, rho)
        heaviest = self._weights.sum(axis=0).max()
        self.top_speed = (
            self._g.steepest(rho) * pace.max() + heaviest * speed.steepest(rho) * g.max()
        )
        parts = Physics(g=self._g, V=speed, **law.functions)
        self._fluxes = Compiled(_fluxes, parts)
        self._work = Work(*np.empty((len(Work._fields), 0)))

    def initial(self) -> Reals:
        slices = self._road.initial_on(self._grid)
        return (slices.per_cell(slices.mass) / self._grid.dx)[:, None]

    def fluxes(self, fields: Reals, flux: Reals) -> None:
        if len(self._work.left) != len(fields):
            self._work = Work(*np.zeros((len(Work._fields), len(fields))))
        arguments = (self._second_order, self._weights, self._turning_points, self._work)
        self._fluxes(fields.ravel(), *arguments, flux.ravel())

    def profiles(self, fields: Reals, flux: Reals) -> dict[str, Reals]:
        self.fluxes(fields, flux)
        pace = self._work.pace[: len(flux)]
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
    rho: Reals, second_order: bool, weights: Reals, turning_points: Reals, work: Work, flux: Reals
) -> None:
    left, right = work.left, work.right
    reconstruct(rho, second_order, left, right)
    for i in range(len(rho)):
        work.first_left[i], work.second_left[i] = physics.watched(left[i], 0.0)
    for i in range(len(rho)):
        work.first_right[i], work.second_right[i] = physics.watched(right[i], 0.0)
    pace, second = work.pace[: len(flux)], work.second[: len(flux)]
    look_ahead(work.first_left, work.first_right, weights, pace)
    look_ahead(work.second_left, work.second_right, weights, second)
    upstream, downstream = right[BEHIND - 1 :], left[BEHIND:]
    for face in range(len(flux)):
        g_up, g_down = physics.g(upstream[face]), physics.g(downstream[face])
        flux[face] = min(g_up, g_down) if upstream[face] <= downstream[face] else max(g_up, g_down)
    for k in range(len(turning_points)):
        _pass_turning_point(turning_points[k, 0], turning_points[k, 1], upstream, downstream, flux)
    for face in range(len(flux)):
        pace[face] = physics.pace(pace[face], second[face], 0.0)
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
