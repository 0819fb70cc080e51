"""First-order models: the Godunov flux of g, times the look-ahead speed taken from the face.

With constant cells this is the scheme of Friedrich, Kolb and Göttlich (2018).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.compiled.calls import Call, Program
from mpi_traffic.compiled.intrinsics import bits_of, float_from
from mpi_traffic.compiled.jit import inline
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import is_stepwise
from mpi_traffic.macro import cells, godunov
from mpi_traffic.macro.equation import VACUUM, Classes, Equation
from mpi_traffic.macro.godunov import MORE
from mpi_traffic.macro.look_ahead import PlainSums, averager
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.macro import ScalarProblem
from mpi_traffic.problem.road import distinct

# A formula is sampled on fewer densities if it must be sampled in x or t too.
DENSITIES, FEW_DENSITIES = 2**14 + 1, 2**9 + 1
SHARED_DENSITIES = FEW_DENSITIES - 33
SCANNED_DENSITIES = 32
PHASES_KEPT = 16
NUDGE = 1e-4
BEHIND = Equation.behind


class ScalarEquation(Equation):
    finds_waves = is_pressed = True
    _flux: Callable[..., None]
    _shape_of_g: godunov.Peaks | Reals
    _classes: Classes | None = None

    def __init__(self, problem: ScalarProblem) -> None:
        self._problem, self._scheme = problem, SCHEMES[problem.scheme]
        road, grid, kernel = problem.road, problem.grid, problem.look_ahead
        self._average, self._heaviest = None, 1.0
        if kernel:
            weights = kernel.weights(grid.dx, nodes=self._scheme.nodes)
            self._average, self._heaviest = (
                averager(weights, grid.cells),
                float(weights.sum(axis=0).max()),
            )
            self.ahead, self.block = self._average.reach + 2, self._average.block
        # Only the local law, left to itself, is sure to stay below its start.
        stays_below = road.keeps_its_mass and not (kernel or problem.driver.V.uses("x", "t"))
        self._densest = float(road.initial.density.max()) if stays_below else road.densest
        most_g, self._steepest_g = bounds(problem.g, problem, self._densest)
        self._top_pace, steepest_pace = bounds(problem.speed, problem, self._densest)
        self.most_pull = self._heaviest * steepest_pace * most_g
        self.top_speed = self._steepest_g * self._top_pace + self.most_pull
        # Without a look-ahead, a constant speed need not be worked out.
        self._has_pace = bool(kernel) or problem.speed.tree != 1.0

    def initial(self) -> Reals:
        return cells.averages(self._problem, lambda slices: [slices.density]).clip(0)

    def beyond_end(self, traffic: Traffic) -> Reals:
        return np.column_stack([traffic.density])

    def see_among(self, classes: Classes) -> None:
        self._classes = classes

    def take_cells(self, first: int, stop: int, fields: Reals, clock: NDArray) -> None:
        problem, faces = self._problem, stop - first + 1
        self._means, self._clock = fields.reshape(-1), clock
        self._x = x = cells.places(problem, first - BEHIND, stop + self.ahead, self._scheme.nodes)
        centres = x[:, BEHIND : -self.ahead].mean(axis=0)
        alone, no_flow = np.zeros(x.shape), np.zeros(faces)
        self._all = self._classes or Classes(
            alone, alone, alone, no_flow, True, 1.0, self._top_pace
        )
        self._nodes = self._all.own
        sides = np.append(
            x[-1, BEHIND - MORE - 1 :][: faces + 2 * MORE],
            x[0, BEHIND - MORE :][: faces + 2 * MORE],
        )
        self._physics = Physics(g=problem.g.at_places(sides), V=problem.speed, **problem.functions)
        self._shaping = [Call(self._scheme.reconstruct, self._means, self._nodes)]
        self._at_jumps: list[Call] = []
        self._averages = np.array([np.ones(faces), np.zeros(faces)])
        self._pacing = self._pace_from_nodes() if self._has_pace else []
        self._pace = np.ones(faces)
        self._speeds, at_centres = np.zeros(faces - 1), Physics(g=problem.g.at_places(centres))
        own = self._means[BEHIND:], self._pace, self._speeds
        pacing = [*self._pacing, self._apply_pace(no_flow)] if self._has_pace else []
        self._finding_speeds = Program([*pacing, Call(_find_speeds, *own, physics=at_centres)])
        self._beside_faces = self._nodes[-1, BEHIND - 1 :], self._nodes[0, BEHIND:]
        if self._scheme.order == 1 and not self._has_pace:
            self._shaping, self._beside_faces = (
                [],
                (self._means[BEHIND - 1 :], self._means[BEHIND:]),
            )
        if problem.g.uses("x", "t"):
            self._flux, self._shape_of_g = godunov.varying_flux, self._find_peaks(sides)
        else:
            turning = godunov.turning_points(
                problem.g, problem.road.densities(DENSITIES, self._densest)
            )
            self._flux, self._shape_of_g = godunov.uniform_flux, turning

    def _find_peaks(self, sides: Reals) -> godunov.Peaks:
        """Adds to the calls that come between `shape` and the flux."""
        g, road = self._problem.g, self._problem.road
        edges = np.concatenate(
            [[0], road.switches, [road.switches.max(initial=0) + 1e-9 * road.length]]
        )
        kinds = np.unique(g.kinds("t", 0.5 * (edges[:-1] + edges[1:])), return_inverse=True)[1]
        kinds = kinds if is_stepwise(g, "t") else np.full_like(kinds, -1)
        slots = int(np.clip(kinds.max() + 1, 1, PHASES_KEPT))
        found = np.zeros((slots, 3, len(sides)))
        peaks = godunov.Peaks(
            len(sides) // 2,
            found,
            np.zeros((slots, 1 + len(sides) // 2), np.int64),
            np.full(slots, -1),
            np.zeros(2, np.int64),
        )
        even = np.linspace(0, self._densest, SCANNED_DENSITIES + 1)[1:]
        thinner = even[0] / 2.0 ** np.arange(
            np.clip(np.log2(8 * even[0] / road.typical), 0, 40) // 1, 0, -1
        )
        up, down = g.kinds("x", sides).reshape(2, -1)
        _, faces, like = np.unique(up * len(sides) + down, return_index=True, return_inverse=True)
        x, sources = sides.reshape(2, -1)[:, faces].ravel(), np.append(like, like + len(faces))
        search = godunov.Search(sources, np.append(thinner, even), np.zeros((5, len(x))))
        at_those = Physics(g=g.at_places(x))
        finding = Call(
            godunov.keep_peaks_current, peaks, road.switches, kinds, search, physics=at_those
        )
        if g.uses("t"):
            self._at_jumps.append(finding)
        else:
            Program([finding]).run()
        if self._scheme.order > 1 and (g.uses("t") or found[:, godunov.JUMPS].any()):
            cells = (
                row[BEHIND - MORE - 1 :] for row in (self._means, self._nodes[0], self._nodes[-1])
            )
            means, left, right = cells
            self._at_jumps.append(
                Call(godunov.level_at_jumps, peaks, means, self._scheme.order > 2, left, right)
            )
        return peaks

    def _pace_from_nodes(self) -> list[Call]:
        self._watched, count = np.zeros((2, *self._x.shape)), self._problem.averages
        flat = (
            rows.reshape(-1)
            for rows in (self._all.load, self._x, self._all.vehicles, *self._watched)
        )
        average = self._average or PlainSums(np.eye(len(self._x), 1))
        averaging = average.calls(self._watched[:count], BEHIND, self._averages[:count])
        return [Call(_watch, *flat, physics=self._physics), *averaging]

    def _apply_pace(self, flow: Reals) -> Call:
        arguments = self._x[0, BEHIND:], self._top_pace, *self._averages, self._pace, flow
        return Call(_apply_pace, *arguments, physics=self._physics)

    def shape(self) -> list[Call]:
        return self._shaping

    def rates(self, flux: Reals, source: Reals) -> list[Call]:
        flow, bound = (
            flux.reshape(-1),
            godunov.Bound(self._steepest_g, self._all.top_speed, self._clock),
        )
        flowing = Call(
            self._flux, *self._beside_faces, self._shape_of_g, bound, flow, physics=self._physics
        )
        return [
            *self._at_jumps,
            flowing,
            *self._pacing,
            *([self._apply_pace(flow)] if self._has_pace else []),
        ]

    def begin(self) -> list[Call]:
        if not (self.most_pull or self._classes):
            return []
        ahead = (
            rows[0, BEHIND:]
            for rows in (self._all.load, self._x, self._all.vehicles, *self._watched)
        )
        seen = Seen._make((*ahead, *self._averages, self._pace, self._means[BEHIND - 1 :]))
        limits = self._heaviest, self._densest, self.most_pull
        return [Call(_add_pull, seen, self._all, *limits, self._clock, physics=self._physics)]

    def states(self, time: float) -> Reals:
        self._finding_speeds.run(time)
        return self._speeds


def bounds(formula: Formula, problem: ScalarProblem, densest: float) -> tuple[float, float]:
    """The highest value and the steepest slope in ρ, over samples of all places and times."""
    road = problem.road
    x, times = road.sample_places, road.samples_for(formula)[1]
    if road.is_open:
        x = np.append(x, np.linspace(road.end, cells.continued(problem).end, 9))
    is_of_rho_alone = formula.uses("rho") and not formula.uses("x", "t")
    rho = road.densities(DENSITIES if is_of_rho_alone else FEW_DENSITIES, densest)
    where = distinct(formula, "x", x).tobytes(), times.tobytes()
    # Only the lowest densities follow the traffic, so the days of a case share the upper part.
    parts = rho[: 1 - SHARED_DENSITIES], rho[-SHARED_DENSITIES:]
    highest, slope = np.max([_bounds(formula, part.tobytes(), *where) for part in parts], axis=0)
    return float(highest), float(slope)


@functools.lru_cache(maxsize=16)
def _bounds(formula: Formula, *packed: bytes) -> tuple[float, float]:
    rho, x, times = map(np.frombuffer, packed)
    formula, gaps = formula.given(rho=rho, x=x[:, None]), np.diff(rho)
    highest, slope = -np.inf, 0.0
    for time in times:
        found = formula.at(rho, x[:, None], time)
        found = found if np.isfinite(found).all() else np.nan_to_num(found)
        highest = max(highest, found.max())
        slope = max(slope, (np.abs(np.diff(found)).max(axis=0) / gaps).max())
    return float(highest), float(slope)


def _watch(rho: Reals, x: Reals, count: Reals, first: Reals, second: Reals) -> None:
    for i in range(len(rho)):
        first[i], second[i] = physics.watched(rho[i], x[i], count[i])


def _apply_pace(
    x: Reals, top: float, first: Reals, second: Reals, paces: Reals, flow: Reals
) -> None:
    for face in range(len(flow)):
        pace = physics.pace(first[face], second[face], x[face])
        # A quotient of two averages that are all round-off could be anything.
        paces[face] = pace = 0.0 if pace < 0.0 else (2.0 * top if pace > 2.0 * top else pace)
        flow[face] *= pace


def _find_speeds(density: Reals, paces: Reals, speeds: Reals) -> None:
    for i in range(len(speeds)):
        rho = max(density[i], VACUUM)
        speeds[i] = physics.g(rho, i) / rho * 0.5 * (paces[i] + paces[i + 1])


class Seen(NamedTuple):
    """For each face."""

    rho: Reals  # these five are just ahead of it
    x: Reals
    vehicles: Reals
    first: Reals
    second: Reals
    first_average: Reals
    second_average: Reals
    pace: Reals
    rho_behind: Reals


def _add_pull(
    seen: Seen, classes: Classes, weight: float, densest: float, most: float, clock: NDArray
) -> None:
    """Add to the wave speed how fast the flow through a face falls as the cell ahead fills.

    That is asked of the law itself, for a little more traffic and for a jam. The first keeps
    small waves stable, and the second keeps the density below that of the jam. The classes
    are added up face by face, so that the sum does not depend on how the ranks divide the road.
    """
    strongest, size, pulls, is_last = 0, classes.size, classes.pulls, classes.is_last
    for face in range(len(seen.pace)):
        rho, behind = seen.rho[face], size * seen.rho_behind[face]
        little, much = NUDGE * max(rho, behind) + VACUUM, max(densest - rho, NUDGE * densest)
        by_little, by_much = (
            _slowing(seen, face, weight, little),
            _slowing(seen, face, weight, much),
        )
        g = physics.g(behind, MORE + face)
        pull = abs(g) * max(by_little * much, by_much * little) / (little * much)
        pull = pulls[face] + (pull if pull < most else most)
        pulls[face] = 0.0 if is_last else pull
        strongest = max(strongest, bits_of(pull))  # As integers they vectorise.
    clock[0].wave_speed += float_from(strongest) if is_last else 0.0


@inline
def _slowing(seen: Seen, face: int, weight: float, more: float) -> float:
    first, second = physics.watched(seen.rho[face] + more, seen.x[face], seen.vehicles[face] + more)
    first = seen.first_average[face] + weight * (first - seen.first[face])
    second = seen.second_average[face] + weight * (second - seen.second[face])
    return abs(physics.pace(first, second, seen.x[face]) - seen.pace[face])
