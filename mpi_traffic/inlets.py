"""Where traffic joins the road, at all three scales: what is offered, what joins, what waits.

The entrance is one inlet, and an on-ramp is one for each cell that it meets. A solver says how
much room its road has, and turns the mass that joins into its own vehicles or fields.
An inlet has a record for each class. They wait in one queue, and join in the mix that it holds.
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
from mpi_traffic.stepping import ALL, Outside, Saved

INLET = np.dtype(
    [
        ("cell", np.int64),
        ("source", np.int64),  # 0 for the entrance, then the on-ramps
        ("queues", np.int64),
        ("part", np.float64),  # of its source's flow
        ("size", np.float64),
        ("jam", np.float64),  # the load that it may not fill its cell beyond
        ("demand", np.float64),  # these five flows are those of the present moment
        ("meter", np.float64),  # for all classes together
        ("metered", np.float64),  # this class's part of it
        ("room", np.float64),  # what the road could take of this class, if no other came
        ("flow", np.float64),
        ("asked", np.float64),  # these two masses are those of the present step
        ("taken", np.float64),
        *[(name, np.float64) for name in Outside._fields],
    ]
)
# A remainder below this part of the offer is round-off.
ROUND_OFF = 1e-12
NO_METER, NO_ROOM = 1e200, 1e-100


class Inlets:
    """Every rank has all `rows[inlet, class]`, and keeps those of its own cells up to date."""

    def __init__(self, road: Road, grid: Grid, saved: Saved | None) -> None:
        self._road = road
        self.rows = np.stack([_of_class(each, grid) for each in road.each_class], axis=1)
        self.entrance, self._of_ramps = self.rows[0], self.rows[1:]
        self._cells, self._sources = self.rows["cell"][:, 0], self.rows["source"][:, 0]
        numbers = self.rows.view(float).reshape(*self.rows.shape, -1)
        self._accounts = numbers[..., -len(Outside._fields) :]
        if saved:
            # In a run without these counts nobody waited, and the rest of `Outside` is not known.
            unknown = [[np.nan, 0, np.nan, 0, 0]] * self.rows.size
            self._accounts[:] = np.reshape(
                saved.counters.get("inlets", unknown), self._accounts.shape
            )

    def of_ramps(self, first: int, stop: int) -> NDArray:
        """Those in the cells first..stop-1."""
        return self._of_ramps[slice(*self._cells[1:].searchsorted([first, stop]))]

    def offers(self, first: int, stop: int, load: Reals) -> list[Call]:
        """What brings the demand and meter of those up to date, from the load of these cells."""
        rows = self.of_ramps(first, stop)
        return [
            Call(
                _offer,
                rows,
                k + 1,
                c,
                first,
                load,
                physics=Physics(ramp_flow=r.flow, meter=r.meter),
            )
            for c, road in enumerate(self._road.each_class)
            for k, r in enumerate(road.on_ramps)
            if k + 1 in rows["source"]
        ]

    def share(self, ring: Ring) -> Reals:
        """Collective. Brings all rows up to date on all ranks, and returns their accounts."""
        accounts = self._accounts
        if not self._road.keeps_its_mass and ring.team.size > 1:
            is_own = (ring.first <= self._cells) & (self._cells < ring.stop)
            accounts[:] = ring.team.sum(np.where(is_own[:, None, None], accounts, 0.0))
        return accounts

    def outside(self, ring: Ring, classes: slice = ALL, unit: float = 1.0) -> Outside:
        """Collective. `unit` is the mass of what the solver has counted."""
        totals = np.zeros((1 + len(self._road.on_ramps), len(Outside._fields)))
        np.add.at(totals, self._sources, self.share(ring)[:, classes].sum(axis=1))
        return Outside._make(unit * totals.T)

    def counters(self, ring: Ring) -> dict[str, Any]:
        """Collective. For a checkpoint."""
        return {"inlets": self.share(ring).reshape(self.rows.size, -1).tolist()}


def _of_class(road: Road, grid: Grid) -> NDArray:
    entrance = np.zeros(1, INLET)
    entrance["queues"] = bool(road.upstream and road.upstream.queues)
    entrance["meter"] = entrance["metered"] = NO_METER
    rows = np.concatenate([entrance, *(_of_ramp(road, grid, k) for k in range(len(road.on_ramps)))])
    rows["size"] = road.size
    return np.sort(rows, order=["cell", "source"])


def _of_ramp(road: Road, grid: Grid, number: int) -> NDArray:
    ramp = road.on_ramps[number]
    parts = ramp.parts(grid)
    cells = np.flatnonzero(parts)
    rows = np.zeros(len(cells), INLET)
    rows["cell"], rows["source"], rows["queues"] = cells, number + 1, ramp.queues
    rows["part"], rows["jam"] = parts[cells], road.jam_at(grid.centres[cells])
    return rows


def _offer(rows: NDArray, source: int, which: int, first_cell: int, load: Reals) -> None:
    for k in range(len(rows)):
        inlet = rows[k, which]
        if inlet.source == source:
            rho = load[inlet.cell - first_cell]
            demand, meter = physics.ramp_flow(rho), physics.meter(rho)
            inlet.demand = inlet.part * demand if 0.0 < demand < np.inf else 0.0
            inlet.meter = inlet.part * meter if meter > 0.0 else 0.0


@inline
def ration(inlet: NDArray, dt: float) -> None:
    """Cut the `room` of each class down to its part, and give it its part of the meter.

    A class takes up the inlet for the part offer/room of the time, so all are held back alike.
    """
    offered = claimed = 0.0
    for each in inlet:
        offer = each.demand + each.waiting / dt
        offered, claimed = offered + offer, claimed + offer / max(each.room, NO_ROOM)
    for each in inlet:
        offer = each.demand + each.waiting / dt
        claim = offer / max(each.room, NO_ROOM)
        each.room *= claim / claimed if claim < claimed else 1.0
        each.metered = each.meter * (offer / offered if offer < offered else 1.0)


@inline
def admit(inlet: NDArray, dt: float, weight: float) -> None:
    """From the `room` of each class to the `flow` that joins, in a stage of that weight."""
    ration(inlet, dt)
    for each in inlet:
        each.flow = max(min(each.demand + each.waiting / dt, each.metered, each.room), 0.0)
        each.asked += weight * dt * each.demand
        each.taken += weight * dt * each.flow


@inline
def admit_whole(each: Any, per_flow: float, luck: float) -> int:
    """After `ration`, for one class whose `room` is in vehicles. `per_flow` come of a flow of 1.

    One `luck` in [0, 1) rounds both sides, so none is refused for which there is room on average.
    """
    each.asked = np.floor(each.demand * per_flow + luck)
    allowed = np.floor(max(min(each.metered * per_flow, each.room), 0.0) + luck)
    each.taken = min(each.asked + each.waiting, allowed)
    return int(each.taken)


@inline
def book(inlet: NDArray, dt: float) -> None:
    """End a step: what was offered and has not joined waits, or is turned away."""
    queue = longest = 0.0
    for each in inlet:
        offered = each.waiting + each.asked
        left = offered - each.taken if each.taken < offered * (1.0 - ROUND_OFF) else 0.0
        waiting = left if each.queues else 0.0
        each.demanded += each.asked
        each.turned_away += left - waiting
        each.waited += 0.5 * (each.waiting + waiting) * dt
        each.waiting, each.asked, each.taken = waiting, 0.0, 0.0
        queue, longest = queue + waiting, longest + each.most_waiting
    for k in range(len(inlet) if queue > longest else 0):
        inlet[k].most_waiting = inlet[k].waiting
