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
from mpi_traffic.inlets import Inlets, admit_whole, book
from mpi_traffic.particles.crossing import TRAVELLER
from mpi_traffic.particles.fleet import CELL, Fleet, Vehicles
from mpi_traffic.particles.purpose import Purpose
from mpi_traffic.problem.particles import ParticleProblem

# What the ramps do to one cell in one sweep.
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
        ("lone_state", np.float64),  # of a newcomer to an empty cell
    ]
)


class Ramps:
    """`cells` and `newcomers` are what `prepare` has made for the coming sweep."""

    def __init__(self, problem: ParticleProblem, inlets: Inlets) -> None:
        self._problem, self._inlets, grid = problem, inlets, problem.grid
        self.cells = np.zeros(grid.cells, RAMPS)
        self.cells["leaving_share"] = -np.expm1(-problem.road.depths(grid))
        self.newcomers = np.empty(0, TRAVELLER)
        self._admit, self._draw = (
            Compiled(_admit, same_types=True),
            Compiled(_draw, same_types=True),
        )

    def take_cells(self, first: int, stop: int) -> None:
        grid, on_ramps = self._problem.grid, self._problem.road.on_ramps
        self._rows = rows = self._inlets.of_ramps(first, stop)
        self._outlets = first + np.flatnonzero(self.cells["leaving_share"][first:stop])
        self._density, self._mouths = np.zeros(stop - first), np.zeros(len(rows), MOUTH)
        self._offers = Program(self._inlets.offers(first, stop, self._density))
        ramps, left = [on_ramps[source - 1] for source in rows["source"]], grid.edges[rows["cell"]]
        for name, places in (("low", [r.start for r in ramps]), ("high", [r.end for r in ramps])):
            self._mouths[name] = np.clip((places - left) / grid.dx * CELL, 0, CELL - 1)
        self._mouths["lone_state"] = [ramp.lone_state or 0.0 for ramp in ramps]
        self._by_law = np.flatnonzero([ramp.lone_state is None for ramp in ramps])

    def prepare(self, fleet: Fleet, sweep: int, time: float, duration: float) -> int:
        """Returns how many will join this rank's cells."""
        problem, rows, joining = self._problem, self._rows, 0
        if len(rows):
            density_of_one = problem.vehicle_mass / problem.grid.dx
            np.multiply(fleet.counts, density_of_one, out=self._density)
            self._offers.run(time)
            if len(self._by_law) and not fleet.counts[rows["cell"] - fleet.first_cell].all():
                places = problem.grid.centres[rows["cell"][self._by_law]]
                self._mouths["lone_state"][self._by_law] = np.nan_to_num(
                    problem.driver.V.at(0.0, places, time)
                )
            sizes = density_of_one, duration / problem.vehicle_mass
            joining = self._admit(problem.seed, sweep, rows, fleet.first_cell, fleet.counts, *sizes)
            if joining > len(self.newcomers):
                self.newcomers = np.empty(2 * joining, TRAVELLER)
        places = rows, self._mouths, self._outlets
        self._draw(
            fleet.vehicles,
            fleet.first_cell,
            problem.seed,
            sweep,
            duration,
            *places,
            self.cells,
            self.newcomers,
        )
        return joining


@inline
def _key(seed: int, sweep: int, inlet: Any) -> np.uint64:
    return random.bits(random.stream(seed, sweep, inlet.cell, Purpose.JOIN.value), inlet.source - 1)


def _admit(
    seed: int,
    sweep: int,
    inlets: NDArray,
    first_cell: int,
    counts: Integers,
    density_of_one: float,
    per_flow: float,
) -> int:
    total = in_cell = 0
    for k in range(len(inlets)):
        inlet = inlets[k]
        in_cell = (
            in_cell if k and inlet.cell == inlets[k - 1].cell else counts[inlet.cell - first_cell]
        )
        room = np.floor(inlet.jam / density_of_one + 1e-9) - in_cell
        joining = admit_whole(inlet, room, per_flow, random.uniform(_key(seed, sweep, inlet)))
        total, in_cell = total + joining, in_cell + joining
    return total


def _draw(
    vehicles: Vehicles,
    first_cell: int,
    seed: int,
    sweep: int,
    dt: float,
    inlets: NDArray,
    mouths: NDArray,
    outlets: Integers,
    cells: NDArray,
    newcomers: NDArray,
) -> None:
    for cell in outlets:
        cells[cell]["luck"] = random.uniform(
            random.stream(seed, sweep, cell, Purpose.TURN_OFF.value)
        )
    total = 0
    for k in range(len(inlets)):
        inlet, cell, joining = inlets[k], inlets[k].cell, int(inlets[k].taken)
        if k == 0 or cell != inlets[k - 1].cell:
            cells[cell]["first_newcomer"] = total
        first, stop = vehicles.edges[cell - first_cell], vehicles.edges[cell - first_cell + 1]
        _make_newcomers(
            _key(seed, sweep, inlet),
            mouths[k],
            vehicles.state[first:stop],
            newcomers[total : total + joining],
        )
        total += joining
        cells[cell]["newcomers"] = total - cells[cell]["first_newcomer"]
        book(inlet, dt)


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
