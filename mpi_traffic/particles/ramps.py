"""Vehicles that join or turn off. Before a sweep it is settled who joins each cell.

The sweep then only lengthens the list of a cell's arrivals, and thins that of its leavers.
"""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import random
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.jit import inline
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
# Where an on-ramp meets a cell. Ramps may overlap, so a cell may have several.
INLET = np.dtype(
    [
        ("cell", np.int64),
        ("ramp", np.int64),
        ("part", np.float64),  # of the ramp's flow
        ("low", np.float64),  # the ramp's stretch of the cell, in offsets
        ("high", np.float64),
        ("lone_state", np.float64),  # of a newcomer to an empty cell
        ("expected", np.float64),  # newcomers in this sweep
    ]
)


class Ramps:
    """`cells` and `newcomers` are what `prepare` has made for the coming sweep."""

    def __init__(self, problem: ParticleProblem) -> None:
        self._problem, road, grid = problem, problem.road, problem.grid
        self.cells = np.zeros(grid.cells, RAMPS)
        self.cells["leaving_share"] = -np.expm1(-road.depths(grid))
        self.newcomers = np.empty(0, TRAVELLER)
        self._outlets = np.flatnonzero(self.cells["leaving_share"])
        inlets = [_inlets(problem, k) for k in range(len(road.on_ramps))]
        self._inlets = np.sort(
            np.concatenate([np.empty(0, INLET), *inlets]), order=["cell", "ramp"]
        )
        self._draw = Compiled(_draw)

    def prepare(self, fleet: Fleet, sweep: int, time: float, duration: float) -> int:
        """Returns how many will join this rank's cells."""
        own = (fleet.first_cell, fleet.first_cell + fleet.cells)
        inlets = self._inlets[slice(*self._inlets["cell"].searchsorted(own))]
        outlets = self._outlets[slice(*self._outlets.searchsorted(own))]
        if len(inlets):
            self._expect(inlets, fleet, time, duration)
            if (most := int(inlets["expected"].sum()) + len(inlets)) > len(self.newcomers):
                self.newcomers = np.empty(2 * most, TRAVELLER)
        seed, made = self._problem.seed, (self.cells, self.newcomers)
        return self._draw(fleet.vehicles, fleet.first_cell, seed, sweep, inlets, outlets, *made)

    def _expect(self, inlets: NDArray, fleet: Fleet, time: float, duration: float) -> None:
        problem, grid = self._problem, self._problem.grid
        counts = fleet.counts[inlets["cell"] - fleet.first_cell]
        density = counts * (problem.vehicle_mass / grid.dx)
        for k, ramp in enumerate(problem.road.on_ramps):
            mine = inlets["ramp"] == k
            flow = ramp.flow.at(density[mine], time)
            mass = np.where(np.isfinite(flow), flow, 0.0) * inlets["part"][mine] * duration
            inlets["expected"][mine] = mass / problem.vehicle_mass
            if ramp.lone_state is None and not counts.all():
                places = grid.centres[inlets["cell"][mine]]
                inlets["lone_state"][mine] = np.nan_to_num(problem.driver.V.at(0.0, places, time))


def _inlets(problem: ParticleProblem, number: int) -> NDArray:
    ramp, grid = problem.road.on_ramps[number], problem.grid
    parts = ramp.parts(grid)
    cells = np.flatnonzero(parts)
    inlets = np.zeros(len(cells), INLET)
    inlets["cell"], inlets["ramp"], inlets["part"] = cells, number, parts[cells]
    inlets["lone_state"] = ramp.lone_state or 0.0
    for name, place in (("low", ramp.start), ("high", ramp.end)):
        inlets[name] = np.clip((place - grid.edges[cells]) / grid.dx * CELL, 0, CELL - 1)
    return inlets


def _draw(
    vehicles: Vehicles,
    first_cell: int,
    seed: int,
    sweep: int,
    inlets: NDArray,
    outlets: Integers,
    cells: NDArray,
    newcomers: NDArray,
) -> int:
    for cell in outlets:
        cells[cell]["luck"] = random.uniform(
            random.stream(seed, sweep, cell, Purpose.TURN_OFF.value)
        )
    total = 0
    for k in range(len(inlets)):
        inlet, cell = inlets[k], inlets[k]["cell"]
        if k == 0 or cell != inlets[k - 1]["cell"]:
            cells[cell]["first_newcomer"] = total
        key = random.bits(random.stream(seed, sweep, cell, Purpose.JOIN.value), inlet["ramp"])
        joining = int(inlet["expected"] + random.uniform(key))
        first, stop = vehicles.edges[cell - first_cell], vehicles.edges[cell - first_cell + 1]
        _make_newcomers(key, inlet, vehicles.state[first:stop], newcomers[total : total + joining])
        total += joining
        cells[cell]["newcomers"] = total - cells[cell]["first_newcomer"]
    return total


@inline
def _make_newcomers(key: np.uint64, inlet: NDArray, states: Reals, newcomers: NDArray) -> None:
    for k in range(len(newcomers)):
        along = random.uniform(random.bits(key, 2 * k + 1))
        model = random.below(random.bits(key, 2 * k + 2), len(states))
        newcomers[k]["offset"] = np.uint32(inlet["low"] + along * (inlet["high"] - inlet["low"]))
        newcomers[k]["state"] = states[model] if len(states) else inlet["lone_state"]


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
