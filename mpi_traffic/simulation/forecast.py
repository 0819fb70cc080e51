"""How long a run takes, from a short trial of its own solvers on this machine."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import Division, MacroModel
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.ranks import (
    best_count,
    busiest_share,
    in_words,
)
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.stepping import Solver, Stopwatch

TRIAL_SECONDS = 1.0  # of processor time, for all solvers together
MOST_VEHICLES = 10**6
FEWEST_CELLS = 8
# What more ranks do not shorten of a step on one host: 5 to 25 µs of messages, and 35 µs of
# moving the bounds. benchmarks/scaling_model.py measures both.
UNDIVIDED_SECONDS_PER_STEP = 5e-5


@dataclass(frozen=True)
class Trial:
    """What one solver did in its first steps, carried on to the end of the run."""

    stepping: float  # seconds
    steps: float
    output: float  # seconds for the profiles of all snapshots
    reached: float  # the time at which the trial ended
    densities: list[Reals]  # seen on the way, on the solver's own cells


def try_solver(
    solver: Solver, times: Reals, seconds: float, clock: Callable[[], float] = time.process_time
) -> Trial:
    """Step through the output times for so many seconds."""
    densities = [solver.profiles()["density"]]
    solver.step(float(times[1]))  # The first calls compile, so they are not timed.
    start, steps, stepping, output = solver.time, 0, 0.0, 0.0
    for target in times[1:].tolist():
        began = clock()
        while solver.time < target and stepping + output + clock() - began < seconds:
            steps += solver.step(target, 1 + steps // 8)
        stepped = clock()
        densities.append(solver.profiles()["density"])
        stepping, output = stepping + stepped - began, output + clock() - stepped
        if stepping + output >= seconds:
            break
    whole = times[-1] / (solver.time - start) if steps else 1.0
    output *= len(times) / (len(densities) - 1)
    return Trial(stepping * whole, max(steps, 1) * whole, output, solver.time, densities)


def _cells_to_try(model: MacroModel) -> int:
    cells = model.grid.cells
    while cells >= 2 * FEWEST_CELLS and model.effort(cells) > 1:
        cells //= 2
    return cells


def _cut_down(case: Case) -> Case:
    """A case small enough to try."""
    macros = (replace(m.table, dx=case.road.length / _cells_to_try(m)) for m in case.macro_models)
    case = replace(case, macro=tuple(macros))
    if case.particles:
        count = min(case.particles.count, MOST_VEHICLES)
        by_cell = replace(case.output, dx=case.particles.dx, speed_bins=None)
        case = replace(case, particles=replace(case.particles, count=count), output=by_cell)
    return _filled(case)


def _filled(case: Case) -> Case:
    """A road that starts nearly empty is tried with the traffic that it will come to hold."""
    road, full = case.solved_road, 0.0
    if case.particles:
        full = case.particles.count * case.vehicle_mass
    elif case.vehicles.has_meetings and road.upstream:
        full = road.length * road.upstream.highest_density(road.sample_times)
    if case.mass > full / 2 or case.profile or not full:
        return case
    density = full / case.road.length * case.scales.density
    return replace(case, initial=replace(case.initial, density=density))


def _at_full_size(trial: Trial, model: MacroModel) -> Trial:
    cells, tried = model.grid.cells, _cells_to_try(model)
    steps = model.steps_after_trial(trial.steps, tried, trial.reached >= model.case.duration)
    each = trial.stepping / trial.steps * model.effort(cells) / model.effort(tried)
    return replace(trial, stepping=each * steps, steps=steps, output=trial.output * cells / tried)


class Forecast:
    def __init__(self, case: Case) -> None:
        tracks = make_tracks(_cut_down(case), Team(None), Stopwatch())
        times, self._time_scale = case.output_times() / case.scales.time, case.scales.time
        self.trials = {
            group: try_solver(track.solver, times, TRIAL_SECONDS / len(tracks))
            for group, track in tracks.items()
        }
        self._divisions: dict[str, Division] = {}
        if case.particles:
            trial, more = self.trials["particles"], max(1, case.particles.count / MOST_VEHICLES)
            self.trials["particles"] = replace(
                trial, stepping=trial.stepping * more, output=trial.output * more
            )
            cells = case.particle_grid.cells
            self._divisions["particles"] = Division(busiest_share(trial.densities, cells), cells)
        for model in case.macro_models:
            self.trials[model.group] = _at_full_size(self.trials[model.group], model)
            self._divisions[model.group] = model.division()
        self._end, self._unit = case.time.end, case.unit("time")
        self._costliest = max(self.trials, key=lambda group: self.trials[group].stepping)
        self._meets = case.vehicles.has_meetings
        self.best_ranks = best_count(self.seconds, self._divisions[self._costliest].most)

    def seconds(self, ranks: int) -> float:
        total = 0.0
        for group, trial in self.trials.items():
            undivided = min(trial.stepping, trial.steps * UNDIVIDED_SECONDS_PER_STEP)
            divided = trial.stepping - undivided + trial.output
            total += undivided + divided * self._divisions[group].share(ranks)
        return total

    def lines(self, ranks: int) -> list[str]:
        counts = sorted({1, ranks, self.best_ranks})
        times = ", ".join(f"{duration(self.seconds(n))} on {in_words(n)}" for n in counts)
        seen = self.trials[self._costliest].reached * self._time_scale
        reached = f"{float(f'{seen:.3g}'):g} of {self._end:g}{self._unit}"
        lines = [
            f"time: roughly {times}, besides starting and writing files",
            f"ranks: it can make good use of about {in_words(self.best_ranks)}",
            f"  both from a trial on this machine, to t = {reached}",
        ]
        if self._meets and seen < 0.99 * self._end:
            lines[-1] += "; a later jam may slow it, and suit fewer ranks"
        return lines


def duration(seconds: float) -> str:
    """To two digits, which is already more than a trial can promise."""
    units = (("days", 86400), ("h", 3600), ("min", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{max(seconds / length, 0.1):.2g}'):,g} {unit}"
