"""Where traffic joins the road, at all three scales: what is offered, what joins, what waits.

The entrance is one inlet, and an on-ramp is one for each cell that it meets. A solver says how
much room its road has, and turns the mass that joins into its own vehicles or fields.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Physics
from mpi_traffic.compiled.calls import Call
from mpi_traffic.compiled.jit import inline
from mpi_traffic.grid import Grid
from mpi_traffic.parallel.ring import Ring
from mpi_traffic.problem.road import Road
from mpi_traffic.stepping import Outside, Saved

INLET = np.dtype(
    [
        ("cell", np.int64),
        ("source", np.int64),  # 0 for the entrance, then the on-ramps
        ("queues", np.int64),
        ("part", np.float64),  # of its source's flow
        ("jam", np.float64),  # the density that it may not fill its cell beyond
        ("demand", np.float64),  # these two flows are those of the present moment
        ("meter", np.float64),
        ("asked", np.float64),  # these two masses are those of the present step
        ("taken", np.float64),
        *[(name, np.float64) for name in Outside._fields],
    ]
)
# A remainder below this part of the offer is round-off.
ALL = 1e-12


class Inlets:
    """Every rank has all `rows`, and keeps those of its own cells up to date."""

    def __init__(self, road: Road, grid: Grid, saved: Saved | None) -> None:
        self._road = road
        entrance = np.zeros(1, INLET)
        entrance["queues"], entrance["meter"] = bool(road.upstream and road.upstream.queues), np.inf
        sources = [entrance, *(_of_ramp(road, grid, k) for k in range(len(road.on_ramps)))]
        self.rows = np.sort(np.concatenate(sources), order=["cell", "source"])
        self.entrance, self._of_ramps = self.rows[:1], self.rows[1:]
        self._accounts = self.rows.view(float).reshape(len(self.rows), -1)[
            :, -len(Outside._fields) :
        ]
        if saved:
            # In a run without these counts nobody waited, and the rest of `Outside` is not known.
            unknown = [[np.nan, 0, np.nan, 0, 0]] * len(self.rows)
            self._accounts[:] = saved.counters.get("inlets", unknown)

    def of_ramps(self, first: int, stop: int) -> NDArray:
        """Those in the cells first..stop-1."""
        return self._of_ramps[slice(*self._of_ramps["cell"].searchsorted([first, stop]))]

    def offers(self, first: int, stop: int, density: Reals) -> list[Call]:
        """What brings the demand and meter of those up to date, from the density of these cells."""
        rows = self.of_ramps(first, stop)
        return [
            Call(
                _offer,
                rows,
                k + 1,
                first,
                density,
                physics=Physics(ramp_flow=r.flow, meter=r.meter),
            )
            for k, r in enumerate(self._road.on_ramps)
            if k + 1 in rows["source"]
        ]

    def share(self, ring: Ring) -> Reals:
        """Collective. Brings all rows up to date on all ranks, and returns their accounts."""
        accounts = self._accounts
        if not self._road.keeps_its_mass and ring.team.size > 1:
            is_own = (ring.first <= self.rows["cell"]) & (self.rows["cell"] < ring.stop)
            accounts[:] = ring.team.sum(np.where(is_own[:, None], accounts, 0.0))
        return accounts

    def outside(self, ring: Ring, unit: float = 1.0) -> Outside:
        """Collective. `unit` is the mass of what the solver has counted."""
        totals = np.zeros((1 + len(self._road.on_ramps), len(Outside._fields)))
        np.add.at(totals, self.rows["source"], self.share(ring))
        return Outside._make(unit * totals.T)

    def counters(self, ring: Ring) -> dict[str, Any]:
        """Collective. For a checkpoint."""
        return {"inlets": self.share(ring).tolist()}


def _of_ramp(road: Road, grid: Grid, number: int) -> NDArray:
    ramp = road.on_ramps[number]
    parts = ramp.parts(grid)
    cells = np.flatnonzero(parts)
    rows = np.zeros(len(cells), INLET)
    rows["cell"], rows["source"], rows["queues"] = cells, number + 1, ramp.queues
    rows["part"], rows["jam"] = parts[cells], road.jam_at(grid.centres[cells])
    return rows


def _offer(rows: NDArray, source: int, first_cell: int, density: Reals) -> None:
    for k in range(len(rows)):
        inlet = rows[k]
        if inlet.source == source:
            rho = density[inlet.cell - first_cell]
            demand, meter = physics.ramp_flow(rho), physics.meter(rho)
            inlet.demand = inlet.part * demand if 0.0 < demand < np.inf else 0.0
            inlet.meter = inlet.part * meter if meter > 0.0 else 0.0


@inline
def admit(inlet: Any, room: float, dt: float, weight: float) -> float:
    """The flow that joins, if the road can take the flow `room`, in a stage of that weight."""
    flow = max(min(inlet.demand + inlet.waiting / dt, inlet.meter, room), 0.0)
    inlet.asked += weight * dt * inlet.demand
    inlet.taken += weight * dt * flow
    return flow


@inline
def admit_whole(inlet: Any, room: float, per_flow: float, luck: float) -> int:
    """The same in whole vehicles, with room for so many. `per_flow` come of a flow of 1.

    One `luck` in [0, 1) rounds both sides, so none is refused for which there is room on average.
    """
    inlet.asked = np.floor(inlet.demand * per_flow + luck)
    allowed = np.floor(max(min(inlet.meter * per_flow, room), 0.0) + luck)
    inlet.taken = min(inlet.asked + inlet.waiting, allowed)
    return int(inlet.taken)


@inline
def book(inlet: Any, dt: float) -> None:
    """End a step: what was offered and has not joined waits, or is turned away."""
    offered = inlet.waiting + inlet.asked
    left = offered - inlet.taken if inlet.taken < offered * (1.0 - ALL) else 0.0
    waiting = left if inlet.queues else 0.0
    inlet.demanded += inlet.asked
    inlet.turned_away += left - waiting
    inlet.waited += 0.5 * (inlet.waiting + waiting) * dt
    inlet.most_waiting = max(inlet.most_waiting, waiting)
    inlet.waiting, inlet.asked, inlet.taken = waiting, 0.0, 0.0
