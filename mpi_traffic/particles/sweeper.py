"""Python's side of the compiled loop: its memory, and what the ends and ramps prepare for it."""

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.compiled import numbers
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.compiled.formulas import is_costly
from mpi_traffic.compiled.linking import NO_LINK, Linked
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.inlets import Inlets
from mpi_traffic.particles import loop
from mpi_traffic.particles.crossing import TRAVELLER, Crossing
from mpi_traffic.particles.ends import Entrance, Exit
from mpi_traffic.particles.halo import Halo
from mpi_traffic.particles.meeting import Accepted, meet, meet_sparingly
from mpi_traffic.particles.partners import Partners
from mpi_traffic.particles.progress import PHASES, PROGRESS
from mpi_traffic.particles.ramps import Ramps
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.step import CLASS, Speeds, Stretch, Sweep, find_speeds, sweep_cells
from mpi_traffic.particles.transfer import LEDGER, Transfer
from mpi_traffic.problem.particles import ParticleProblem
from mpi_traffic.stepping import Stopwatch, time_within

VEHICLES_PHASE = "interact and move"


class Sweeper:
    def __init__(
        self,
        problem: ParticleProblem,
        sampling: Sampling,
        transfer: Transfer,
        inlets: Inlets,
        stopwatch: Stopwatch,
    ) -> None:
        self._problem, self._sampling = problem, sampling
        self._transfer, self._fleet, self._stopwatch = transfer, transfer.fleet, stopwatch
        road = problem.road
        self._road_entrance = Entrance(problem, inlets) if road.upstream else None
        self._exit = Exit(problem) if road.downstream else None
        self._ramps, self._has_ramps = Ramps(problem, inlets), bool(road.on_ramps or road.off_ramps)
        self._progress = np.zeros(1, PROGRESS)
        self._at, self._spent = self._progress[0], self._progress["spent"][0]
        self._drawn, self._packed = Partners.empty(), Accepted.empty()
        self._classes = _classes(problem)
        self._crossing = Crossing.empty(len(self._classes), 0)
        self._inbox = np.empty((len(self._classes), 1), TRAVELLER)
        self._take_cells()
        self._take_steps = Compiled(loop.take_steps, same_types=True)
        self._speeds_link = self._sweep_link = NO_LINK
        self._gather_work()
        if transfer.ring.team.rank % 2:  # On a first run, two ranks then compile side by side.
            self._take_steps.load(*self._work)
        physics = _physics(problem, sampling)
        self.sweep_cells, self._find_speeds = (
            Linked(function, physics) for function in (sweep_cells, find_speeds)
        )
        self._sweep_link = self.sweep_cells.link(self._sweep())
        if problem.meetings.rule.meets_density:
            self._speeds_link = self._find_speeds.link(self._speeds)
        self._gather_work()
        self._take_steps.load(*self._work)  # The odd ranks may be busy with the models.

    def follow_bounds(self) -> None:
        """Call this when the rank has taken on other cells."""
        self._take_cells()
        self._gather_work()

    def take_steps(
        self, time: float, sweep: int, until: float, most: int
    ) -> tuple[float, int, int]:
        """From `time` and the sweep of that number. Returns both anew, and the steps taken."""
        at = self._at
        if self._exit:
            self._look_past_the_end(self._exit, time, sweep, until)
            most = 1
        at["time"], at["first_sweep"], at["until"], at["steps_left"] = time, sweep, until, most
        while True:
            with numbers.LOCK:
                need = self._take_steps(*self._work)
            if need == loop.NEEDS_MEMORY:
                self._allocate()
            elif need == loop.NEEDS_ENDS_AND_RAMPS:
                self._prepare_ends_and_ramps()
            else:
                self._book_phases()
                return float(at["time"]), int(at["first_sweep"]), most - int(at["steps_left"])

    def _look_past_the_end(self, beyond: Exit, time: float, sweep: int, until: float) -> None:
        beyond.look(time_within(time, min(until - time, self._sampling.longest_step), 0), sweep)
        self._at["fullest_beyond"] = beyond.fullest
        if self._outside:
            beyond.count(self._fleet.all_counts[-self._outside :])

    def _prepare_ends_and_ramps(self) -> None:
        at, fleet, entrance = self._at, self._fleet, self._entrance
        number, middle = int(at["number"]), float(at["middle"])
        if self._exit and self._outside and at["meeting_time"]:
            self._exit.fill(fleet, self._outside)
        if self._has_ramps:
            at["joining"] = self._ramps.prepare(fleet, number, middle, float(at["duration"]))
            if self._ramps.newcomers is not self._work[-1].newcomers:
                self._gather_work()
        if entrance:
            if at["meeting_time"]:
                entrance.look(fleet, middle)
            if (most := entrance.most_arrivals(float(at["duration"]))) > self._inbox.shape[1]:
                self._enlarge_inbox(most)
                self._gather_work()
            entrance.let_in(self._progress, self._inbox)

    def _allocate(self) -> None:
        """Enlarge whatever is too small. Leavers that are being sent have room, and so stay put."""
        at = self._at
        self._fleet.make_room(int(at["before"]), int(at["after"]), int(at["filled"]))
        if (crossing := at["fullest"] + at["joining"]) > self._crossing.last_leavers.shape[1]:
            self._crossing = Crossing.empty(len(self._classes), crossing * 5 // 4)
        if (arriving := (at["arriving"] + at["holes"]).max() + at["joining"]) >= self._inbox.shape[
            1
        ]:
            self._enlarge_inbox(arriving)
        self._gather_work()

    def _enlarge_inbox(self, needed: int) -> None:
        arrived, self._inbox = self._inbox, np.empty((len(self._inbox), 2 * needed + 1), TRAVELLER)
        if self._entrance:
            self._inbox[:, : arrived.shape[1]] = arrived

    def _book_phases(self) -> None:
        self._stopwatch.lap(VEHICLES_PHASE)
        for phase, nanoseconds in zip(PHASES, self._spent.tolist(), strict=True):
            self._stopwatch.seconds[phase] += 1e-9 * nanoseconds
            self._stopwatch.seconds[VEHICLES_PHASE] -= 1e-9 * nanoseconds
        self._spent[:] = 0

    def _take_cells(self) -> None:
        problem, fleet, ring = self._problem, self._fleet, self._transfer.ring
        grid, first = problem.grid, fleet.first_cell
        cells = first + np.arange(len(fleet.all_counts))
        places = grid.start + ((cells if ring.cut_open else cells % grid.cells) + 0.5) * grid.dx
        self._stretch = Stretch(
            self._classes,
            first,
            fleet.cells,
            grid.dx,
            density_of_one=problem.vehicle_mass / grid.dx,
            least_weight=float(problem.empty_cells_free),
            starts=np.zeros(len(fleet.starts), np.int64),
            speeds=np.zeros((fleet.classes, len(fleet.starts))),
            ramps=self._ramps.cells[first:],
            ledger=self._transfer.ledger.view(LEDGER),
        )
        self._speeds = Speeds(fleet.edges, self._stretch, places)
        self._halo = Halo.of(ring, fleet, not problem.meetings.rule.meets_density)
        self._wire = ring.team.wire(2 * len(self._halo.pieces))
        self._ramps.take_cells(first, first + fleet.cells)
        self._entrance = None if first else self._road_entrance
        self._outside = ring.outside_ahead(fleet.halo_cells)
        self._at["fullest"] = fleet.largest

    def _sweep(self) -> Sweep:
        road = (self._fleet.vehicles, self._stretch, self._ramps.newcomers)
        return Sweep(self._progress, *road, self._drawn, self._packed, self._crossing)

    def _gather_work(self) -> None:
        """Anew whenever an array has been replaced."""
        problem, sampling, ring = self._problem, self._sampling, self._transfer.ring
        longest, highest = float(sampling.longest_step), float(sampling.highest_rate)
        is_closed = not (ring.cut_open or problem.road.on_ramps)
        behind = loop.NOBODY if ring.outside_behind(1) else ring.previous
        ahead = loop.NOBODY if ring.outside_ahead(1) else ring.next
        self._work = (
            loop.Pace(problem.seed, problem.grid.dx, longest, highest, is_closed),
            loop.Neighbours(self._wire, ring.team.size, behind, ahead, self._inbox, self._halo),
            bool(self._entrance or self._outside or self._has_ramps),
            self._speeds_link,
            self._speeds,
            self._sweep_link,
            self._sweep(),
        )


def _classes(problem: ParticleProblem) -> NDArray:
    rows = []
    for each in problem.each_class:
        sampling, meetings = Sampling.of(each), each.meetings
        numbers = sampling.rate, meetings.look_ahead.eta, meetings.parameter, each.road.size
        rows.append((each.seed, sampling.window, *numbers))
    return np.array(rows, CLASS)


def _physics(problem: ParticleProblem, sampling: Sampling) -> Physics:
    rule, classes = problem.meetings.rule, problem.each_class
    return Physics(
        **problem.driver.functions,
        interact=rule.interact,
        kernel=problem.meetings.look_ahead.formula,
        kernel_of_class=Formula.one_of([each.meetings.look_ahead.formula for each in classes]),
        V_of_class=Formula.one_of([each.driver.V for each in classes]),
        meets_density=rule.meets_density,
        own_cell=sampling.own_cell,
        kinetic=sampling.kinetic,
        meet=meet_sparingly if is_costly(problem.driver.psi) else meet,
    )
