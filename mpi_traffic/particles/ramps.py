"""Vehicles that join or turn off. Before a sweep it is settled who joins each cell.

The sweep then only lengthens the list of a cell's arrivals, and thins that of its leavers.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.calls import Program
from mpi_traffic.compiled.jit import inline
from mpi_traffic.inlets import Inlets, admit_whole, book, ration
from mpi_traffic.particles.crossing import TRAVELLER
from mpi_traffic.particles.fleet import CELL, Fleet, Vehicles
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.problem.particles import ParticleProblem

# What the ramps do to one group in one sweep.
RAMPS = np.dtype(
    [
        ("first_newcomer", np.int64),
        ("newcomers", np.int64),
        ("leaving_share", np.float64),
        ("luck", np.float64),  # in [0, 1): rounds the number of those who turn off
    ]
)
# Beside each inlet of the on-ramps.
MOUTH = np.dtype(
    [
        ("low", np.float64),  # the ramp's stretch of the cell, in offsets
        ("high", np.float64),
        ("lone_state", np.float64),  # of a newcomer to an empty group
    ]
)


class Ramps:
    """`cells` and `newcomers` are what `prepare` has made for the coming sweep."""

    def __init__(self, problem: ParticleProblem, inlets: Inlets) -> None:
        self._problem, self._inlets, grid = problem, inlets, problem.grid
        self.cells = np.zeros((grid.cells, len(problem.each_class)), RAMPS)
        self.cells["leaving_share"] = -np.expm1(-problem.road.depths(grid))[:, None]
        self._seeds = np.array([each.seed for each in problem.each_class])
        self._sizes = np.array(problem.road.sizes)
        self.newcomers = np.empty(0, TRAVELLER)
        self._admit, self._draw = (
            Compiled(_admit, same_types=True),
            Compiled(_draw, same_types=True),
        )

    def take_cells(self, first: int, stop: int) -> None:
        grid, on_ramps = self._problem.grid, self._problem.road.on_ramps
        self._rows = rows = self._inlets.of_ramps(first, stop)
        self._outlets = first + np.flatnonzero(self.cells["leaving_share"][first:stop, 0])
        self._load, self._mouths = np.zeros(stop - first), np.zeros(rows.shape, MOUTH)
        self._offers = Program(self._inlets.offers(first, stop, self._load))
        ramps, cells = [on_ramps[source - 1] for source in rows["source"][:, 0]], rows["cell"][:, 0]
        for name, places in (("low", [r.start for r in ramps]), ("high", [r.end for r in ramps])):
            self._mouths[name].T[:] = np.clip(
                (places - grid.edges[cells]) / grid.dx * CELL, 0, CELL - 1
            )
        self._mouths["lone_state"].T[:] = [ramp.lone_state or 0.0 for ramp in ramps]
        self._by_law = np.flatnonzero([ramp.lone_state is None for ramp in ramps])
        self._cells_by_law = cells[self._by_law] - first

    def prepare(self, fleet: Fleet, sweep: int, time: float, duration: float) -> int:
        """Returns how many will join this rank's cells."""
        problem, rows, joining = self._problem, self._rows, 0
        if len(rows):
            density_of_one, loads = problem.vehicle_mass / problem.grid.dx, fleet.loads(self._sizes)
            np.multiply(loads, density_of_one, out=self._load)
            self._offers.run(time)
            if not fleet.by_class[self._cells_by_law].all():
                self._find_lone_states(fleet.first_cell, time)
            sizes = density_of_one, duration / problem.vehicle_mass
            joining = self._admit(self._seeds, sweep, rows, fleet.first_cell, loads, *sizes)
            if joining > len(self.newcomers):
                self.newcomers = np.empty(2 * joining, TRAVELLER)
        places = rows, self._mouths, self._outlets
        self._draw(
            fleet.vehicles,
            fleet.first_cell,
            self._seeds,
            sweep,
            duration,
            *places,
            self.cells,
            self.newcomers,
        )
        return joining

    def _find_lone_states(self, first_cell: int, time: float) -> None:
        cells = self._cells_by_law
        places = self._problem.grid.centres[first_cell + cells]
        for k, each in enumerate(self._problem.each_class):
            speeds = each.driver.V.at(self._load[cells], places, time)
            self._mouths["lone_state"][self._by_law, k] = np.nan_to_num(speeds)


@inline
def _key(seed: int, sweep: int, inlet: Any) -> np.uint64:
    return random.bits(random.stream(seed, sweep, inlet.cell, Purpose.JOIN.value), inlet.source - 1)


def _admit(
    seeds: Integers,
    sweep: int,
    inlets: NDArray,
    first_cell: int,
    loads: Reals,
    density_of_one: float,
    per_flow: float,
) -> int:
    """`loads` are counted in vehicles of size 1, and grow by those who join."""
    total = 0
    for inlet in inlets:
        cell = inlet[0].cell - first_cell
        for each in inlet:
            each.room = _room(each, loads[cell], density_of_one)
        ration(inlet, per_flow)
        for k in range(len(inlet)):
            each = inlet[k]
            each.room = min(each.room, _room(each, loads[cell], density_of_one))
            joining = admit_whole(each, per_flow, random.uniform(_key(seeds[k], sweep, each)))
            total += joining
            loads[cell] += joining * each.size
    return total


@inline
def _room(inlet: Any, load: float, density_of_one: float) -> float:
    return np.floor((inlet.jam / density_of_one + 1e-9 - load) / inlet.size)


def _draw(
    vehicles: Vehicles,
    first_cell: int,
    seeds: Integers,
    sweep: int,
    dt: float,
    inlets: NDArray,
    mouths: NDArray,
    outlets: Integers,
    cells: NDArray,
    newcomers: NDArray,
) -> None:
    total = 0
    for k in range(len(seeds)):
        for cell in outlets:
            key = random.stream(seeds[k], sweep, cell, Purpose.TURN_OFF.value)
            cells[cell, k]["luck"] = random.uniform(key)
        for i in range(len(inlets)):
            inlet, joining = inlets[i, k], int(inlets[i, k].taken)
            ramps, group = cells[inlet.cell, k], (inlet.cell - first_cell) * len(seeds) + k
            if i == 0 or inlet.cell != inlets[i - 1, k].cell:
                ramps["first_newcomer"] = total
            _make_newcomers(
                _key(seeds[k], sweep, inlet),
                mouths[i, k],
                vehicles.state[vehicles.edges[group] : vehicles.edges[group + 1]],
                newcomers[total : total + joining],
            )
            total += joining
            ramps["newcomers"] = total - ramps["first_newcomer"]
    for i in range(len(inlets)):
        book(inlets[i], dt)


@inline
def _make_newcomers(key: np.uint64, mouth: NDArray, states: Reals, newcomers: NDArray) -> None:
    for k in range(len(newcomers)):
        along = random.uniform(random.bits(key, 2 * k + 1))
        model = random.below(random.bits(key, 2 * k + 2), len(states))
        newcomers[k]["offset"] = np.uint32(mouth["low"] + along * (mouth["high"] - mouth["low"]))
        newcomers[k]["state"] = states[model] if len(states) else mouth["lone_state"]


@inline
def add_newcomers(ramps: NDArray, newcomers: NDArray, arrivals: NDArray, arriving: int) -> int:
    """Put a cell's newcomers after its `arriving` arrivals. Returns how many there are now."""
    for k in range(ramps["newcomers"]):
        arrivals[arriving + k] = newcomers[ramps["first_newcomer"] + k]
    return arriving + ramps["newcomers"]


@inline
def turn_off(ramps: NDArray, leaving: int) -> int:
    """How many of a cell's leavers stay on the road. They are in random order, so the first do."""
    return leaving - int(leaving * ramps["leaving_share"] + ramps["luck"])
