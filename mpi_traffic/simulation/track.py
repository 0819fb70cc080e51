"""One solver as the user sees it: in the case's units, with its flow, accounts and detectors."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.grid import Grid
from mpi_traffic.io import layout
from mpi_traffic.logbook import Log, notes, present, step_to_a_note
from mpi_traffic.models.model import Model
from mpi_traffic.parallel.team import Team
from mpi_traffic.setting.setting import Setting
from mpi_traffic.simulation.answers import Answers
from mpi_traffic.simulation.plausibility import Extremes
from mpi_traffic.stepping import ClassView, Outside, Saved, Solver, State, Tally, Tallying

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
        self,
        case: Setting,
        model: Model,
        team: Team,
        solver: Solver,
        saved: Saved | None,
        of_all: "Track | None" = None,
    ) -> None:
        """That of a class is given that `of_all` traffic."""
        self.solver, self.model = solver, model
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
            self.answers = Answers(
                model, team, present(solver), saved, of_all.answers if of_all else None
            )
        self.classes: dict[str, Track] = {
            each.case.own_class.name: Track(
                each.case, each, team, cast(Solver, ClassView(solver, k)), _saved_of(saved, k), self
            )
            for k, each in enumerate(model.classes)
        }

    @property
    def time(self) -> float:
        return self.solver.time * self._scales.time

    def has_reached(self, time: float) -> bool:
        return self.solver.time >= time / self._scales.time

    def step(self, until: float, most: int = 1) -> int:
        taken, has_notes = step_to_a_note(self.solver, self._road, until / self._scales.time, most)
        if has_notes and len((log := notes(self.solver)).times):
            self._read(log)
        return taken

    def _read(self, log: Log) -> None:
        """Take in what has happened since the last log."""
        if self.answers and self.follows_trips:
            for each in self.classes.values():
                assert each.answers
                each.answers.read(notes(each.solver), log)
            self.answers.read(log, log)

    def profiles(self) -> dict[str, Reals]:
        return self._with_flow(self.solver.profiles())

    def _with_flow(self, fields: dict[str, Reals]) -> dict[str, Reals]:
        return self._in_units(fields | {"flow": layout.flow_of(fields["density"], fields["speed"])})

    def snapshot(self) -> dict[str, Any]:
        """All that a result holds of the present time, by path within the solver's group."""
        road, solved = self._road, self.solver.profiles()
        found: dict[str, Any] = self._with_flow(solved)
        own = [each.solver.profiles()["density"] for each in self.classes.values()]
        self.extremes.look(np.dot(road.sizes, own) if own else solved["density"], solved["speed"])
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
                found |= self.answers.snapshot(self.solver.time, *traffic, outside)
                found["time_spent"], found["delay"] = self.time_spent_and_lost(tally, outside)
        return found

    def cautions(self) -> Iterator[str]:
        """Collective."""
        return self.extremes.cautions()

    def time_spent_and_lost(self, tally: Tally, outside: Outside) -> tuple[float, float]:
        """Each class loses time against its own free speed."""
        assert self.answers
        spent, lost = self.answers.time_spent_and_lost(tally, outside)
        own = (c.time_spent_and_lost(c.tally(), c.outside())[1] for c in self.classes.values())
        return spent, sum(own) if self.classes else lost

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
        self._add_to(state)
        for k, each in enumerate(self.classes.values()):
            each._add_to(own := State({}))
            state.counters[f"class-{k}"] = own.counters
            state.arrays |= {f"class-{k}-{name}": slab for name, slab in own.arrays.items()}
        return state

    def _add_to(self, state: State) -> None:
        state.counters |= {"case_time": self.time, "reading": self._last_reading}
        state.counters["extremes"] = self.extremes.found
        if self.answers:
            self.answers.add_to(state)


def _saved_of(saved: Saved | None, k: int) -> Saved | None:
    """What `Track.state` has stored of a class."""
    if not saved:
        return None
    return Saved(
        saved.counters[f"class-{k}"], lambda name, slab: saved.read(f"class-{k}-{name}", slab)
    )
