"""First-order models: the Godunov flux of g, times the look-ahead speed taken from the face.

With constant cells this is the scheme of Friedrich, Kolb and Göttlich (2018).
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import is_stepwise
from mpi_traffic.macro import cells
from mpi_traffic.macro.equation import VACUUM, Equation
from mpi_traffic.macro.godunov import Side, find_peaks, turning_points, uniform_flux, varying_flux
from mpi_traffic.macro.look_ahead import averager
from mpi_traffic.macro.loop import Loop
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ScalarProblem

# A formula is sampled on fewer densities if it must be sampled in x or t too.
DENSITIES, FEW_DENSITIES = 2**14 + 1, 2**9 + 1
BEHIND = Equation.behind


class ScalarEquation(Equation):
    def __init__(self, problem: ScalarProblem) -> None:
        self._problem, self._scheme = problem, SCHEMES[problem.scheme]
        road, grid, g, kernel = problem.road, problem.grid, problem.g, problem.look_ahead
        self._varies = g.uses("x", "t")
        self._average, heaviest = None, 1.0
        if kernel:
            weights = kernel.weights(grid.dx, nodes=self._scheme.nodes)
            self._average, heaviest = averager(weights, grid.cells), weights.sum(axis=0).max()
            self.ahead, self.block = self._average.reach + 2, self._average.block
        # Only the local law, left to itself, is sure to stay below its start.
        stays_below = road.keeps_its_mass and not (kernel or problem.driver.V.uses("x", "t"))
        self._densest = float(road.initial.density.max()) if stays_below else road.densest
        most_g, steepest_g = bounds(g, problem, self._densest)
        self._top_pace, steepest_pace = bounds(problem.speed, problem, self._densest)
        self.top_speed = steepest_g * self._top_pace + heaviest * steepest_pace * most_g
        self._turning = np.empty((0, 2))
        if not self._varies:
            self._turning = turning_points(g, np.linspace(0, self._densest, DENSITIES))
        self._physics = Physics(g=g, V=problem.speed, **problem.functions)
        self._reconstruct = Loop(self._scheme.reconstruct)
        self._flow = Loop(varying_flux if self._varies else uniform_flux, self._physics)
        self._find_peaks = Loop(find_peaks, self._physics)
        self._watch = Loop(_watch, self._physics)
        self._apply_pace = Loop(_apply_pace, self._physics)
        # Without a look-ahead, a constant speed need not be worked out.
        self._has_pace = bool(kernel) or problem.speed.tree != 1.0
        self._gradual = not is_stepwise(g, "t")

    def initial(self) -> Reals:
        return cells.averages(self._problem, lambda slices: [slices.density]).clip(0)

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density])

    def take_cells(self, first: int, stop: int) -> None:
        problem, faces = self._problem, stop - first + 1
        self._x = x = cells.places(problem, first - BEHIND, stop + self.ahead, self._scheme.nodes)
        self._nodes = nodes = np.zeros(x.shape)
        self._beside_faces = nodes[-1, BEHIND - 1 :], nodes[0, BEHIND:]
        watched, averages = np.zeros((2, *x.shape)), np.array([np.ones(faces), np.zeros(faces)])
        self._watching = nodes.ravel(), x.ravel(), *watched.reshape(2, -1)
        self._pacing = x[0, BEHIND:], self._top_pace, *averages
        self._watched, self._averages = (both[: problem.averages] for both in (watched, averages))
        self._pace = averages[0]
        # With two more faces at both ends, to know whether g jumps there.
        self._sides = [
            Side(at[: faces + 4], *np.zeros((2, faces + 4)))
            for at in (x[-1, BEHIND - 3 :], x[0, BEHIND - 2 :])
        ]
        self._phase: float | None = None

    def rates(self, fields: Reals, time: float, flux: Reals, source: Reals) -> None:
        self._physics.set_time(time)
        means, flow = fields.ravel(), flux.ravel()
        self._reconstruct(means, self._nodes)
        if self._varies:
            self._keep_peaks_current(time)
            wide = self._scheme.order > 2
            self._flow(*self._beside_faces, means[BEHIND - 2 :], *self._sides, wide, flow)
        else:
            self._flow(*self._beside_faces, self._turning, flow)
        if self._has_pace:
            self._watch(*self._watching)
            if self._average:
                self._average(self._watched, BEHIND, self._averages)
            else:
                self._averages[:] = self._watched[:, 0, BEHIND : BEHIND + len(flow)]
            self._apply_pace(*self._pacing, flow)

    def _keep_peaks_current(self, time: float) -> None:
        phase = 0.0
        if self._gradual:
            phase = time
        elif len(self._problem.road.switches):
            phase = float(self._problem.road.switches.searchsorted(time, "right"))
        if phase != self._phase:
            self._phase = phase
            for side in self._sides:
                self._find_peaks(side, self._densest)

    def states(self, fields: Reals, time: float) -> Reals:
        flux = np.empty((len(self._pace), 1))
        self.rates(fields, time, flux, flux)
        self._phase = None  # This time may be that of a switch, and belong to neither side.
        rho = np.maximum(fields[BEHIND : -self.ahead, 0], VACUUM)
        x = self._x[:, BEHIND : -self.ahead].mean(axis=0)
        return self._problem.g.at(rho, x, time) / rho * 0.5 * (self._pace[:-1] + self._pace[1:])


def bounds(formula: Formula, problem: ScalarProblem, densest: float) -> tuple[float, float]:
    """The highest value and the steepest slope in ρ, over all places and times."""
    x, times = problem.road.samples_for(formula)
    if problem.road.is_open and formula.uses("x"):
        x = np.append(x, np.linspace(x.max(), cells.continued(problem).end, 9))[:, None]
    rho = np.linspace(0, densest, FEW_DENSITIES if formula.uses("x", "t") else DENSITIES)
    sampled = (np.nan_to_num(formula.at(rho, x, time)) for time in times)
    found = [(values.max(), np.abs(np.diff(values)).max()) for values in sampled]
    highest, rise = np.max(found, axis=0)
    return float(highest), float(rise / rho[1])


def _watch(rho: Reals, x: Reals, first: Reals, second: Reals) -> None:
    for i in range(len(rho)):
        first[i], second[i] = physics.watched(rho[i], x[i])


def _apply_pace(x: Reals, top: float, first: Reals, second: Reals, flow: Reals) -> None:
    """Leaves the pace in `first`."""
    for face in range(len(flow)):
        pace = physics.pace(first[face], second[face], x[face])
        # A quotient of two averages that are all round-off could be anything.
        pace = 0.0 if pace < 0.0 else (2.0 * top if pace > 2.0 * top else pace)
        first[face] = pace
        flow[face] *= pace
