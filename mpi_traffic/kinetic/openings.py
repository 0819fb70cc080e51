"""Where traffic comes and goes: the two ends of an open road, and the ramps."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.transport import VACUUM
from mpi_traffic.problem.entrance import Approach
from mpi_traffic.problem.kinetic import KineticProblem


def entering(
    problem: KineticProblem, approach: Approach, nodes: Nodes, f: Reals, time: float
) -> Reals:
    """f just before the start, from that of the first cells."""
    given, ahead = approach.end.at(time), f[: len(approach.weights)]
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
    f = given.density * nodes.law(state, spread)
    flow = (f * nodes.speeds).sum()
    return f * (given.most_flow / flow) if flow > given.most_flow else f


class Ramps:
    """Those parts of them that lie in the cells `own`."""

    def __init__(self, problem: KineticProblem, own: slice) -> None:
        grid, road = problem.grid, problem.road
        self._V, self._places = problem.driver.V, grid.centres[own]
        depths = road.depths(grid)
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
