"""One solver as the user sees it: in the case's units, with its flow, accounts and detectors."""

from typing import NamedTuple, cast

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.grid import Grid
from mpi_traffic.io import layout
from mpi_traffic.loading.case import Case
from mpi_traffic.logbook import Log, step_with_log
from mpi_traffic.stepping import Saved, Solver, State, Tally, Tallying

# If nobody has passed a detector, it reads the speed 0 only above this part of the jam density.
NO_QUEUE = 0.01


class Account(NamedTuple):
    """Mass since the start."""

    entered: float
    left: float


class Track:
    def __init__(self, case: Case, solver: Solver, grid: Grid, saved: Saved | None) -> None:
        self.solver, self._grid = solver, grid
        self._road, self._scales = case.solved_road, case.scales
        # The solver's time at the last snapshot, then what had passed and stayed at each detector.
        self._last_reading = saved.counters.get("reading") if saved else None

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

    def profiles(self) -> dict[str, Reals]:
        fields = self.solver.profiles()
        fields["flow"] = layout.flow_of(fields["density"], fields["speed"])
        return self._in_units(fields)

    def _in_units(self, fields: dict[str, Reals]) -> dict[str, Reals]:
        scales = self._scales
        mixed = {"speed_variance": scales.speed**2, "distribution": scales.density / scales.speed}
        return {name: field * mixed.get(name, scales.of(name)) for name, field in fields.items()}

    def tally(self) -> Tally:
        return cast(Tallying, self.solver).tally()

    def account(self, tally: Tally) -> Account:
        through_ends = (tally.came[0], tally.went[-1]) if self._road.is_open else (0.0, 0.0)
        return Account(
            through_ends[0] + tally.joined.sum(), through_ends[1] + tally.turned_off.sum()
        )

    def totals_at(self, places: Reals, passed: Reals, stayed: Reals) -> tuple[Reals, Reals]:
        """Rows of a `Log`, interpolated between faces and between centres."""
        grid = self._grid
        at = (places - grid.start) / grid.dx
        centres = at - 0.5 if not self._road.is_open else (at - 0.5).clip(0, grid.cells - 1)
        return _between(passed, at.clip(0, grid.cells)), _between(stayed, centres) / grid.dx

    def read_detectors(self, tally: Tally) -> dict[str, Reals]:
        """Averages since the last reading."""
        passed, stayed = self.totals_at(
            np.array(self._road.detectors), np.append(tally.came, tally.went[-1]), tally.stayed
        )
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
        return state


def _between(rows: Reals, at: Reals) -> Reals:
    """Along the last axis, going round."""
    below = np.floor(at).astype(int)
    low, high = (rows.take(k, axis=-1, mode="wrap") for k in (below, below + 1))
    return low + (at - below) * (high - low)
