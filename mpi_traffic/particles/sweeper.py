"""One sweep of a rank's cells, with all that comes before and after it: halo, ends and ramps.

With many ranks, the time spent here in Python is what ends the scaling. So all that lasts from
one sweep to the next is made once, in `follow_bounds`.
"""

import math

import numpy as np

from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.formulas import is_costly
from mpi_traffic.particles.crossing import Crossing
from mpi_traffic.particles.ends import Entrance
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.meeting import Accepted, Terms, meet, meet_sparingly
from mpi_traffic.particles.partners import BLOCK, Partners
from mpi_traffic.particles.ramps import Ramps
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.step import Stretch, find_speeds, settle_first_cell, sweep_cells
from mpi_traffic.particles.transfer import LEDGER, Transfer
from mpi_traffic.problem.particles import ParticleProblem
from mpi_traffic.stepping import Stopwatch

# No move may add up to a whole cell, however it is rounded.
LONGEST_STRIDE, LONGEST_MOVE = CELL - 1.0, math.nextafter(CELL, 0)


class Sweeper:
    def __init__(
        self, problem: ParticleProblem, sampling: Sampling, transfer: Transfer, stopwatch: Stopwatch
    ) -> None:
        self._transfer, self._lap = transfer, stopwatch.lap
        grid, meetings, road = problem.grid, problem.meetings, problem.road
        self._seed, self._window, self._dx = problem.seed, sampling.window, grid.dx
        self._density_of_one = problem.vehicle_mass / grid.dx
        lasting = (grid.dx, meetings.look_ahead.eta, meetings.parameter, self._density_of_one)
        self._lasting_terms = tuple(map(float, (*lasting, problem.empty_cells_free)))
        costly = is_costly(problem.driver.psi)
        self._physics = Physics(
            **problem.driver.functions,
            interact=meetings.rule.interact,
            kernel=meetings.look_ahead.formula,
            meets_density=meetings.rule.meets_density,
            own_cell=sampling.own_cell,
            kinetic=sampling.kinetic,
            meet=meet_sparingly if costly else meet,
        )
        self.sweep_cells = Compiled(sweep_cells, self._physics, same_types=True)
        self._find_speeds = meetings.rule.meets_density and Compiled(
            find_speeds, self._physics, same_types=True
        )
        self._settle_first_cell = Compiled(settle_first_cell, same_types=True)
        self._drawn, self._packed = Partners.empty(), Accepted.empty()
        self._make_room_to_cross(0)
        self._road_entrance = Entrance(problem, road.upstream) if road.upstream else None
        self._ramps, self._has_ramps = Ramps(problem), bool(road.on_ramps or road.off_ramps)
        cells = np.arange(grid.cells + sampling.window)
        cells = cells if road.is_open else cells % grid.cells
        self._road_places = grid.start + (cells + 0.5) * grid.dx
        self.follow_bounds()

    def follow_bounds(self) -> None:
        """Call this when the rank has taken on other cells."""
        fleet, ledger = self._transfer.fleet, self._transfer.ledger.view(LEDGER)[:, 0]
        first, speeds = fleet.first_cell, np.zeros(len(fleet.edges))
        self._stretch = Stretch(
            self._seed, first, fleet.cells, self._window, speeds, self._ramps.cells[first:], ledger
        )
        self._places = self._road_places[first:]
        self._entrance = None if first else self._road_entrance

    def sweep(self, number: int, chance: float, time: float, duration: float) -> None:
        """Only the first sweep of a step has a `chance` of meetings. `time` is its middle."""
        transfer, entrance, stretch = self._transfer, self._entrance, self._stretch
        fleet, ramps = transfer.fleet, self._ramps
        joining = ramps.prepare(fleet, number, time, duration) if self._has_ramps else 0
        fullest = fleet.largest + joining
        # A cell must be written clear of its old self, though newcomers and the first cell's open
        # holes push it to the right. The block is for what LLVM must assume is being read.
        slide = fullest + fleet.counts.item(0) + BLOCK
        if chance and fleet.halo_cells:
            transfer.fetch_halo(slide)
            self._lap("halo")
        else:
            fleet.make_room(slide, 0)
        if entrance and chance:
            entrance.look(fleet, time)
        if fullest > len(self._crossing.last_leavers):
            self._make_room_to_cross(fullest * 5 // 4)
        self._physics.time = time
        if self._find_speeds:
            self._find_speeds(fleet.edges, self._density_of_one, self._places, stretch.speeds)
        terms, crossing = self._terms(number, chance, duration), self._crossing
        road = (fleet.vehicles, stretch, ramps.newcomers)
        holes, leaving = self.sweep_cells(
            number, duration, slide, terms, *road, self._drawn, self._packed, crossing
        )
        self._lap("interact and move")
        arriving = transfer.migrate(self._leavers_bytes, leaving, holes + joining)
        if entrance:
            arriving = transfer.admit(entrance.arrivals(number, terms.stride), holes + joining)
        if arriving + joining > fleet.edges.item(0):
            fleet.make_room(arriving + joining, 0)
            road = (fleet.vehicles, stretch, ramps.newcomers)
        fleet.largest = self._settle_first_cell(
            number, *road, crossing.first_holes, holes, transfer.inbox, arriving, fleet.counts
        )
        self._lap("migration")

    def _make_room_to_cross(self, vehicles: int) -> None:
        self._crossing = Crossing.empty(vehicles)
        self._leavers_bytes = self._crossing.last_leavers.view(np.uint8)

    def _terms(self, number: int, chance: float, duration: float) -> Terms:
        stride = min(duration / self._dx * CELL, LONGEST_STRIDE)
        # A move of 0.3 units is then made in 3 sweeps of 10. Rounding to the nearest unit would
        # never make it.
        dither = min(random.even(self._seed, number), LONGEST_MOVE - stride)
        return Terms._make((*self._lasting_terms, chance, stride, dither))
