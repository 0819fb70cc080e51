"""Where traffic comes and goes: the two ends of an open road, and the ramps."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.transport import VACUUM
from mpi_traffic.problem.ends import Traffic
from mpi_traffic.problem.kinetic import KineticProblem


class Entrance:
    """Entering vehicles have seen the road ahead, so a jam throttles them."""

    def __init__(self, problem: KineticProblem, places: Reals) -> None:
        assert problem.road.upstream
        self._problem, self._end = problem, problem.road.upstream
        self._weights, self._tail_weights = (
            problem.meetings.look_ahead.weights(problem.grid.dx, of_tail).sum(axis=0)
            for of_tail in (False, True)
        )
        self._places = places[: len(self._weights)]

    def traffic(self, nodes: Nodes, f: Reals, time: float) -> Reals:
        """f just before the start, from that of the first cells."""
        given, ahead = self._end.at(time), f[: len(self._weights)]
        if self._problem.meetings.rule.meets_density:
            state = self._asked_speed(given, ahead.sum(axis=1), time)
        else:
            state = self._followers_state(given, nodes, ahead)
        spread = given.spread * (state / given.state if state < given.state else 1)
        entering = given.density * nodes.law(state, spread)
        flow = (entering * nodes.speeds).sum()
        return entering * (given.most_flow / flow) if flow > given.most_flow else entering

    def _asked_speed(self, given: Traffic, densities: Reals, time: float) -> float:
        weights = self._weights * densities
        weights = weights if weights.sum() > VACUUM else self._weights
        speeds = np.nan_to_num(self._problem.driver.V.at(densities, self._places, time))
        asked = float((weights * speeds).sum() / weights.sum())
        if self._end.state is None:
            return asked
        unhindered = float(self._end.V.at(given.density, time))
        return given.state * (asked / unhindered if asked < unhindered else 1)

    def _followers_state(self, given: Traffic, nodes: Nodes, ahead: Reals) -> float:
        """That which keeps ARZ's w, as far as following those ahead can bring it about."""
        partners = (self._weights[:, None] * ahead).sum(axis=0)
        if not partners.sum() > VACUUM:
            return given.state
        rising = np.maximum.accumulate(nodes.speeds)
        own_speed = float(np.interp(given.state, nodes.states, rising))
        excess = (self._tail_weights * ahead.sum(axis=1)).sum() - given.density
        keeping_w = own_speed - self._problem.meetings.pressure_slope * excess
        speed = sorted([own_speed, (partners * nodes.speeds).sum() / partners.sum(), keeping_w])[1]
        return given.state if speed == own_speed else float(np.interp(speed, rising, nodes.states))


class Ramps:
    """Those parts of them that lie in the cells `own`."""

    def __init__(self, problem: KineticProblem, own: slice) -> None:
        grid, road = problem.grid, problem.road
        self._V, self._places = problem.driver.V, grid.centres[own]
        depths = sum((ramp.depths(grid) for ramp in road.off_ramps), np.zeros(grid.cells))
        self.staying = np.exp(-depths)[own]
        per_length = ((ramp, ramp.parts(grid)[own] / grid.dx) for ramp in road.on_ramps)
        self._on = [(r, np.flatnonzero(p), p[p > 0]) for r, p in per_length if p.any()]

    def join(self, nodes: Nodes, f: Reals, rho: Reals, time: float, dt: float, new: Reals) -> Reals:
        """Add the newcomers of an Euler step to `new`. Returns their density in each cell."""
        joined = np.zeros(len(f))
        for ramp, cells, per_length in self._on:
            density = rho[cells]
            added = dt * per_length * np.nan_to_num(ramp.flow.at(density, time))
            joined[cells] += added
            alone = density <= VACUUM
            new[cells] += f[cells] * np.where(alone, 0, added / density.clip(VACUUM))[:, None]
            if alone.any():
                empty, none = cells[alone], np.zeros(alone.sum())
                lone = ramp.lone_state
                state = self._V.at(none, self._places[empty], time) if lone is None else lone
                nodes.deposit(new, empty, added[alone], none + state, none)
        return joined
