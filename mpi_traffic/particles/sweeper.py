"""One sweep of a rank's cells, with all that comes before and after it: halo, ends and ramps."""

import math

import numpy as np

from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.formulas import is_costly
from mpi_traffic.particles.crossing import Crossing
from mpi_traffic.particles.ends import Entrance
from mpi_traffic.particles.fleet import CELL
from mpi_traffic.particles.partners import BLOCK, Partners
from mpi_traffic.particles.ramps import Ramps
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.step import (
    Constants,
    Roadside,
    Sweep,
    find_speeds,
    settle_first_cell,
    sweep_cells,
)
from mpi_traffic.particles.transfer import LEDGER, Transfer
from mpi_traffic.problem.particles import ParticleProblem
from mpi_traffic.stepping import Stopwatch


class Sweeper:
    def __init__(
        self, problem: ParticleProblem, sampling: Sampling, transfer: Transfer, stopwatch: Stopwatch
    ) -> None:
        self._transfer, self._lap = transfer, stopwatch.lap
        grid, meetings, upstream = problem.grid, problem.meetings, problem.road.upstream
        self._constants = Constants(
            seed=problem.seed,
            window=sampling.window,
            dx=grid.dx,
            eta=meetings.look_ahead.eta,
            parameter=meetings.parameter,
            density_of_one=problem.vehicle_mass / grid.dx,
            least_weight=float(problem.empty_cells_free),
        )
        self._physics = Physics(
            **problem.driver.functions,
            interact=meetings.rule.interact,
            kernel=meetings.look_ahead.formula,
            meets_density=meetings.rule.meets_density,
            own_cell=sampling.own_cell,
            kinetic=sampling.kinetic,
            costly=is_costly(problem.driver.psi),
        )
        self.sweep_cells = Compiled(sweep_cells, self._physics)
        self._find_speeds = meetings.rule.meets_density and Compiled(find_speeds, self._physics)
        self._settle_first_cell = Compiled(settle_first_cell)
        self._drawn, self._crossing = Partners.empty(), Crossing.empty(0)
        self._entrance = Entrance(problem, upstream) if upstream else None
        self._ramps = Ramps(problem)
        cells = np.arange(grid.cells + sampling.window)
        self._places = grid.start + ((cells if upstream else cells % grid.cells) + 0.5) * grid.dx
        self._speeds = np.zeros(len(cells))

    def sweep(self, number: int, chance: float, time: float, duration: float) -> None:
        """Only the first sweep of a step has a `chance` of meetings. `time` is its middle."""
        transfer, fleet, ramps = self._transfer, self._transfer.fleet, self._ramps
        first, entrance = fleet.first_cell, None if fleet.first_cell else self._entrance
        joining = ramps.prepare(fleet, number, time, duration)
        sweep = self._plan(number, chance, duration, joining)
        if chance and fleet.halo_cells:
            transfer.fetch_halo(room_before=sweep.slide)
            self._lap("halo")
        else:
            fleet.make_room(before=sweep.slide, after=0)
        if entrance and chance:
            entrance.look(fleet, time)
        if fleet.largest + joining > len(self._crossing.holes):
            self._crossing = Crossing.empty((fleet.largest + joining) * 5 // 4)
        crossing, ledger = self._crossing, transfer.ledger.view(LEDGER)[:, 0]
        road = Roadside(self._speeds, ramps.cells[first:], ramps.newcomers, ledger)
        self._physics.set_time(time)
        if self._find_speeds:
            density_of_one = self._constants.density_of_one
            self._find_speeds(fleet.edges, density_of_one, self._places[first:], self._speeds)
        holes, leaving = self.sweep_cells(
            fleet.vehicles, self._constants, sweep, road, self._drawn, crossing
        )
        self._lap("interact and move")
        arrivals = transfer.migrate(crossing.travellers[(fleet.cells - 1) % 2, :leaving])
        if entrance:
            arrivals = entrance.arrivals(number, sweep.stride)
        ledger["came"][0] += len(arrivals)
        if joining:
            arrivals = np.concatenate(
                [arrivals, ramps.newcomers[: ramps.cells["newcomers"][first]]]
            )
        fleet.make_room(before=len(arrivals) - holes, after=0)
        fleet.largest = self._settle_first_cell(
            fleet.vehicles, self._constants, sweep, crossing.first_holes[:holes], arrivals
        )
        self._lap("migration")

    def _plan(self, number: int, chance: float, duration: float, joining: int) -> Sweep:
        fleet = self._transfer.fleet
        stride = min(duration / self._constants.dx * CELL, CELL - 1.0)
        # A cell must be written clear of its old self, though newcomers and the first cell's open
        # holes push it to the right. The block is for what LLVM must assume is being read.
        slide = fleet.largest + joining + fleet.edges.item(1) - fleet.edges.item(0) + BLOCK
        # A move of 0.3 units is then made in 3 sweeps of 10. Rounding to the nearest unit would
        # never make it. It must not add up to a whole cell.
        dither = min(random.even(self._constants.seed, number), math.nextafter(CELL, 0) - stride)
        return Sweep(number, fleet.first_cell, fleet.cells, chance, stride, slide, dither, duration)
