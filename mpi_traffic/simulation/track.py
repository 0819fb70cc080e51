"""One solver as the user sees it: in the case's units, with its flow, accounts and detectors."""

from typing import Any, NamedTuple, cast

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.grid import Grid
from mpi_traffic.io import layout
from mpi_traffic.loading.case import Case
from mpi_traffic.logbook import Log, present, step_with_log
from mpi_traffic.models.model import Model
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.answers import Answers
from mpi_traffic.simulation.plausibility import Extremes
from mpi_traffic.stepping import Outside, Saved, Solver, State, Tally, Tallying

# If nobody has passed a detector, it reads the speed 0 only above this part of the jam density.
NO_QUEUE = 0.01


class Account(NamedTuple):
    """Mass since the start."""

    entered: float
    left: float
    demanded: float
    waiting: float
    turned_away: float
    most_waiting: float  # at one on-ramp


class Gauges:
    """Reads rows of a `Log` at some places, between faces and between centres."""

    def __init__(self, places: Reals, grid: Grid, is_open: bool) -> None:
        at = (places - grid.start) / grid.dx
        centres = (at - 0.5).clip(0, grid.cells - 1) if is_open else at - 0.5
        self._faces = _neighbours(at.clip(0, grid.cells), grid.cells + 1, 1.0)
        self._cells = _neighbours(centres, grid.cells, 1 / grid.dx)

    def read(self, passed: Reals, stayed: Reals) -> Reals:
        """[..., what has passed or the density summed over time, place]"""
        pairs = zip((passed, stayed), (self._faces, self._cells), strict=True)
        return np.stack([(rows[..., at] * parts).sum(-2) for rows, (at, parts) in pairs], -2)


def _neighbours(at: Reals, count: int, scale: float) -> tuple[Integers, Reals]:
    below = np.floor(at).astype(int)
    return np.array([below, below + 1]) % count, scale * np.array([below + 1 - at, at - below])


class Track:
    def __init__(
        self, case: Case, model: Model, team: Team, solver: Solver, saved: Saved | None
    ) -> None:
        self.solver = solver
        self._road, self._scales = case.solved_road, case.scales
        # The solver's time at the last snapshot, then what had passed and stayed at each detector.
        self._last_reading = saved.counters.get("reading") if saved else None
        scales = case.scales
        mixed = {"speed_variance": scales.speed**2, "distribution": scales.density / scales.speed}
        self._units = scales._asdict() | mixed
        self._detectors = Gauges(np.array(self._road.detectors), model.grid, self._road.is_open)
        self.extremes, self.answers = Extremes(model, saved), None
        self.follows_trips = True  # and the longest queue. A search can do without both.
        if self._road.is_open:
            self.answers = Answers(model, team, present(solver), saved)

    @property
    def time(self) -> float:
        return self.solver.time * self._scales.time

    def has_reached(self, time: float) -> bool:
        return self.solver.time >= time / self._scales.time

    def step(self, until: float, most: int = 1) -> int:
        taken, log = step_with_log(self.solver, self._road, until / self._scales.time, most)
        if log and len(log.times):
            self._read(log)
        return taken

    def _read(self, log: Log) -> None:
        """Take in what has happened since the last log."""
        if self.answers and self.follows_trips:
            self.answers.read(log)

    def profiles(self) -> dict[str, Reals]:
        return self._with_flow(self.solver.profiles())

    def _with_flow(self, fields: dict[str, Reals]) -> dict[str, Reals]:
        return self._in_units(fields | {"flow": layout.flow_of(fields["density"], fields["speed"])})

    def snapshot(self) -> dict[str, Any]:
        """All that a result holds of the present time, by path within the solver's group."""
        road, solved = self._road, self.solver.profiles()
        found: dict[str, Any] = self._with_flow(solved)
        self.extremes.look(solved["density"], solved["speed"])
        if not road.is_tallied:
            return found
        tally = self.tally()
        if road.detectors:
            found |= {f"detectors/{name}": row for name, row in self.read_detectors(tally).items()}
        if not road.keeps_its_mass:
            outside = self.outside()
            found |= self.account(tally, outside)._asdict()
            if self.answers:
                traffic = solved["density"], solved["speed"]
                found |= self.answers.snapshot(self.solver.time, *traffic, tally, outside)
        return found

    def revised(self) -> dict[str, Reals]:
        """What is only known later of the latest snapshots."""
        return {"travel_time": self.answers.travel_times} if self.answers else {}

    def _in_units(self, fields: dict[str, Reals]) -> dict[str, Reals]:
        return {name: field * self._units.get(name, 1.0) for name, field in fields.items()}

    def tally(self) -> Tally:
        return cast(Tallying, self.solver).tally()

    def account(self, tally: Tally, outside: Outside) -> Account:
        road = self._road
        came, went = (tally.came[0], tally.went[-1]) if road.is_open else (0.0, 0.0)
        # Where a density is given, whoever enters is the demand.
        at_entrance = outside.demanded[0] if road.upstream and road.upstream.flow else came
        return Account(
            came + tally.joined.sum(),
            went + tally.turned_off.sum(),
            at_entrance + outside.demanded[1:].sum(),
            outside.waiting.sum(),
            outside.turned_away.sum(),
            outside.most_waiting[1:].max(initial=0),
        )

    def totals(self) -> Account:
        return self.account(self.tally(), self.outside())

    def outside(self) -> Outside:
        return cast(Tallying, self.solver).outside()

    def read_detectors(self, tally: Tally) -> dict[str, Reals]:
        """Averages since the last reading."""
        passed, stayed = self._detectors.read(np.append(tally.came, tally.went[-1]), tally.stayed)
        reading = [self.solver.time, passed.tolist(), stayed.tolist()]
        then, passed_then, stayed_then = self._last_reading or [np.nan, *reading[1:]]
        self._last_reading = reading
        interval = self.solver.time - then
        flow, density = (passed - passed_then) / interval, (stayed - stayed_then) / interval
        readings = self.averages(flow, density)
        readings["speed"][(flow <= 0) & (density < NO_QUEUE * self._road.densest)] = np.nan
        return readings

    def averages(self, flow: Reals, density: Reals) -> dict[str, Reals]:
        speed = np.minimum(flow / np.where(density > 0, density, np.nan), 1.0)
        return self._in_units({"flow": flow, "density": density, "speed": speed})

    def state(self) -> State:
        state = self.solver.state()
        state.counters |= {"case_time": self.time, "reading": self._last_reading}
        state.counters["extremes"] = self.extremes.found
        if self.answers:
            self.answers.add_to(state)
        return state
