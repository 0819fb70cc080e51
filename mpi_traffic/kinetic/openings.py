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
    sizes: Reals,
    time: float,
    is_waiting: bool,
) -> Reals:
    """f of one class just before the start, from f[class] of the first cells.

    Its flow is all that could enter.
    """
    given, ahead = approach.traffic(time, is_waiting), f[:, : len(approach.weights)]
    state, densities = given.state, ahead.sum(axis=2)
    count, load = densities.sum(axis=0), (sizes[:, None] * densities).sum(axis=0)
    partners = (approach.weights[:, None] * ahead[0]).sum(axis=0)
    if problem.meetings.rule.meets_density:
        state = approach.asked_speed(given, count, load, True, time)
    elif partners.sum() > VACUUM:
        rising = np.maximum.accumulate(nodes.speeds)
        own = float(np.interp(given.state, nodes.states, rising))
        followed = (partners * nodes.speeds).sum() / partners.sum()
        speed = approach.followers_speed(given, count, own, followed)
        state = state if speed == own else float(np.interp(speed, rising, nodes.states))
    spread = given.spread * (state / given.state if state < given.state else 1)
    return approach.density(given, time) * nodes.law(state, spread)


class Openings:
    """The entrance and those parts of the ramps that lie in the cells `own`.

    Those hold `rho[class]` and `load`. Arrays of f have the class first too.
    """

    def __init__(
        self, problem: KineticProblem, inlets: Inlets, own: slice, rho: Reals, load: Reals
    ) -> None:
        grid, road = problem.grid, problem.road
        self._classes, self._dx, self._rho, self._load = problem.each_class, grid.dx, rho, load
        self.staying = np.exp(-road.depths(grid))[own]
        self._ramps = rows = inlets.of_ramps(own.start, own.stop)
        self._entrance = inlets.rows[: own.start == 0 < own.stop]
        self._offers = Program(inlets.offers(own.start, own.stop, load))
        cells, sources = rows["cell"][:, 0], rows["source"][:, 0]
        self._cells, self._places = cells - own.start, grid.centres[cells]
        self._lone = np.array([road.on_ramps[k - 1].lone_state for k in sources], float)

    def begin_step(self) -> None:
        for rows in (self._entrance, self._ramps):
            rows["asked"] = rows["taken"] = 0.0

    def end_step(self, dt: float) -> None:
        for rows in filter(len, (self._entrance, self._ramps)):
            _book_all(rows, dt)

    def enter(self, demands: list[float], dt: float, flux: Reals) -> None:
        """Hold the flux through the start of the road to what is offered there."""
        if len(entrance := self._entrance):
            entrance["demand"], entrance["room"] = demands, (rooms := flux.sum(axis=1))
            _admit_all(entrance, dt)
            flux *= (entrance["flow"][0] / np.where(rooms > 0, rooms, np.inf))[:, None]

    def join(self, nodes: Nodes, f: Reals, time: float, dt: float, new: Reals) -> Reals:
        """Add the newcomers of an Euler step to `new`. Returns their density in each cell."""
        cells, ramps, joined = self._cells, self._ramps, np.zeros(f.shape[:2])
        if not len(cells):
            return joined
        self._offers.run(time)
        load = (ramps["size"] * new[:, cells].sum(axis=2).T).sum(axis=1, keepdims=True)
        ramps["room"] = (ramps["jam"] - load) * (self._dx / dt) / ramps["size"]
        _admit_all(ramps, dt)
        for k, problem in enumerate(self._classes):
            density, added = self._rho[k, cells], ramps["flow"][:, k] * (dt / self._dx)
            alone = density <= VACUUM
            growth = np.where(alone, 0, added / density.clip(VACUUM))
            np.add.at(new[k], cells, f[k, cells] * growth[:, None])
            if alone.any():
                of_others = self._load[cells] - problem.road.size * density
                by_law = problem.driver.V.at(of_others, self._places, time)
                state = np.where(np.isnan(self._lone), by_law, self._lone)[alone]
                nodes.deposit(new[k], cells[alone], added[alone], state, np.zeros(len(state)))
            joined[k] = np.bincount(cells, added, f.shape[1])
        return joined


def _admit_each(inlets: NDArray, dt: float) -> None:
    """For one of two stages. Inlets of one cell have been given the same room."""
    taken = 0.0
    for k in range(len(inlets)):
        taken = taken if k and inlets[k, 0].cell == inlets[k - 1, 0].cell else 0.0
        for each in inlets[k]:
            each.room -= taken / each["size"]
        admit(inlets[k], dt, 0.5)
        for each in inlets[k]:
            taken += each["size"] * each.flow


def _book_each(inlets: NDArray, dt: float) -> None:
    for k in range(len(inlets)):
        book(inlets[k], dt)


_admit_all, _book_all = Compiled(_admit_each), Compiled(_book_each)
