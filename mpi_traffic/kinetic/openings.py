"""Where traffic comes and goes: the two ends of an open road, and the ramps."""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.compiled.calls import Program
from mpi_traffic.inlets import Inlets, admit, book
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.transport import VACUUM
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.kinetic import KineticProblem


def entering(
    problem: KineticProblem,
    approach: Approach,
    nodes: Nodes,
    f: Reals,
    time: float,
    is_waiting: bool,
) -> Reals:
    """f just before the start, from that of the first cells. Its flow is all that could enter."""
    given, ahead = approach.traffic(time, is_waiting), f[: len(approach.weights)]
    state, partners = given.state, (approach.weights[:, None] * ahead).sum(axis=0)
    if problem.meetings.rule.meets_density:
        state = approach.asked_speed(given, ahead.sum(axis=1), True, time)
    elif partners.sum() > VACUUM:
        rising = np.maximum.accumulate(nodes.speeds)
        own = float(np.interp(given.state, nodes.states, rising))
        followed = (partners * nodes.speeds).sum() / partners.sum()
        speed = approach.followers_speed(given, ahead.sum(axis=1), own, followed)
        state = state if speed == own else float(np.interp(speed, rising, nodes.states))
    spread = given.spread * (state / given.state if state < given.state else 1)
    return approach.density(given, time) * nodes.law(state, spread)


class Openings:
    """The entrance and those parts of the ramps that lie in the cells `own`, which hold `rho`."""

    def __init__(self, problem: KineticProblem, inlets: Inlets, own: slice, rho: Reals) -> None:
        grid, road = problem.grid, problem.road
        self._V, self._dx, self._rho = problem.driver.V, grid.dx, rho
        self.staying = np.exp(-road.depths(grid))[own]
        self._ramps = rows = inlets.of_ramps(own.start, own.stop)
        self._entrance = inlets.entrance[: own.start == 0 < own.stop]
        self._offers = Program(inlets.offers(own.start, own.stop, rho))
        self._cells, self._places = rows["cell"] - own.start, grid.centres[rows["cell"]]
        self._lone = np.array([road.on_ramps[k - 1].lone_state for k in rows["source"]], float)

    def begin_step(self) -> None:
        for rows in (self._entrance, self._ramps):
            rows["asked"] = rows["taken"] = 0.0

    def end_step(self, dt: float) -> None:
        for rows in filter(len, (self._entrance, self._ramps)):
            _book_all(rows, dt)

    def enter(self, demand: float, dt: float, flux: Reals) -> None:
        """Hold the flux through the start of the road to what is offered there."""
        if len(self._entrance):
            self._entrance["demand"], flows = demand, np.array([room := flux.sum()])
            _admit_all(self._entrance, dt, flows)
            flux *= flows[0] / room if room > 0 else 0.0

    def join(self, nodes: Nodes, f: Reals, time: float, dt: float, new: Reals) -> Reals:
        """Add the newcomers of an Euler step to `new`. Returns their density in each cell."""
        cells, density = self._cells, self._rho[self._cells]
        if not len(cells):
            return np.zeros(len(f))
        self._offers.run(time)
        flows = (self._ramps["jam"] - new[cells].sum(axis=1)) * (self._dx / dt)
        _admit_all(self._ramps, dt, flows)
        added, alone = flows * (dt / self._dx), density <= VACUUM
        np.add.at(new, cells, f[cells] * np.where(alone, 0, added / density.clip(VACUUM))[:, None])
        if alone.any():
            state = np.where(np.isnan(self._lone), self._V.at(0.0, self._places, time), self._lone)
            nodes.deposit(new, cells[alone], added[alone], state[alone], np.zeros(alone.sum()))
        return np.bincount(cells, added, len(f)).astype(float)


def _admit_each(inlets: NDArray, dt: float, flows: Reals) -> None:
    """For one of two stages. `flows` are first the room in each cell, and then what joins."""
    taken = 0.0
    for k in range(len(inlets)):
        taken = taken if k and inlets[k].cell == inlets[k - 1].cell else 0.0
        flows[k] = admit(inlets[k], flows[k] - taken, dt, 0.5)
        taken += flows[k]


def _book_each(inlets: NDArray, dt: float) -> None:
    for inlet in inlets:
        book(inlet, dt)


_admit_all, _book_all = Compiled(_admit_each), Compiled(_book_each)
