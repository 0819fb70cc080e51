"""How long a run takes, from a short trial of its own solvers on this machine."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.io.layout import macro_group
from mpi_traffic.models.laws import LAWS
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.ranks import best_count, busiest_share, in_words
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.stepping import Solver, Stopwatch

TRIAL_SECONDS = 1.0  # of processor time, for all solvers together
MOST_VEHICLES = 10**6
MOST_LOOK_AHEAD_TERMS = 2e7  # cells, times the cells that each looks at
# What a step spends in Python and on messages, which more ranks do not shorten.
# benchmarks/scaling_model.py measures it.
UNDIVIDED_SECONDS_PER_STEP = 1e-4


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
            solver.step(target)
            steps += 1
        stepped = clock()
        densities.append(solver.profiles()["density"])
        stepping, output = stepping + stepped - began, output + clock() - stepped
        if stepping + output >= seconds:
            break
    whole = times[-1] / (solver.time - start) if steps else 1.0
    output *= len(times) / (len(densities) - 1)
    return Trial(stepping * whole, max(steps, 1) * whole, output, solver.time, densities)


def _cut_down(case: Case) -> tuple[Case, dict[str, tuple[float, float]]]:
    """A case small enough to try. By group: how many times its steps, and their cost, are less."""
    less, macros = {}, []
    for macro in case.macro:
        grid = case.grid(macro.dx)
        ahead = case.look_ahead.cells(grid.dx) if LAWS[macro.model].looks_ahead else 1
        coarser = math.sqrt(max(1, grid.cells * ahead / MOST_LOOK_AHEAD_TERMS))
        macros.append(replace(macro, dx=macro.dx and macro.dx * coarser))
        less[macro_group(macro)] = (coarser, coarser**2)
    case = replace(case, macro=tuple(macros))
    if case.particles:
        count = min(case.particles.count, MOST_VEHICLES)
        less["particles"] = (1, case.particles.count / count)
        by_cell = replace(case.output, dx=case.particles.dx, speed_bins=None)
        case = replace(case, particles=replace(case.particles, count=count), output=by_cell)
    return _filled(case), less


def _filled(case: Case) -> Case:
    """A road that starts nearly empty is tried with the traffic that it will come to hold."""
    full = case.particles.count * case.vehicle_mass if case.particles else 0
    if case.mass > full / 2 or case.profile or not full:
        return case
    density = full / case.road.length * case.scales.density
    return replace(case, initial=replace(case.initial, density=density))


class Forecast:
    def __init__(self, case: Case) -> None:
        small, less = _cut_down(case)
        tracks = make_tracks(small, Team(None), Stopwatch(), lambda _: None)
        times, self._time_scale = case.output_times() / case.scales.time, case.scales.time
        self.trials: dict[str, Trial] = {}
        self._shares: dict[str, Callable[[int], float]] = {}
        for group, track in tracks.items():
            trial = try_solver(track.solver, times, TRIAL_SECONDS / len(tracks))
            steps, cost = less.get(group, (1, 1))
            self.trials[group] = replace(
                trial,
                stepping=trial.stepping * steps * cost,
                steps=trial.steps * steps,
                output=trial.output * cost,
            )
            # Vehicles are shared out by their number, and all else by cells.
            cells = round(len(trial.densities[0]) * steps)
            self._shares[group] = (
                busiest_share(trial.densities, cells)
                if group == "particles"
                else functools.partial(_even_share, cells)
            )
        self._end = case.time.end
        self._costliest = max(self.trials, key=lambda group: self.trials[group].stepping)
        self.best_ranks = best_count(self.seconds, len(self.trials[self._costliest].densities[0]))

    def seconds(self, ranks: int) -> float:
        total = 0.0
        for group, trial in self.trials.items():
            undivided = min(trial.stepping, trial.steps * UNDIVIDED_SECONDS_PER_STEP)
            divided = trial.stepping - undivided + trial.output
            total += undivided + divided * self._shares[group](ranks)
        return total

    def lines(self, ranks: int) -> list[str]:
        counts = sorted({1, ranks, self.best_ranks})
        times = ", ".join(f"{duration(self.seconds(n))} on {in_words(n)}" for n in counts)
        seen = self.trials[self._costliest].reached * self._time_scale
        lines = [
            f"time: roughly {times}, besides starting and writing files",
            f"ranks: it can make good use of about {in_words(self.best_ranks)}",
            f"  both from a trial on this machine, to t = {seen:.3g} of {self._end:g}",
        ]
        if "particles" in self.trials and seen < 0.99 * self._end:
            lines[-1] += "; a later jam may slow it, and suit fewer ranks"
        return lines


def _even_share(cells: int, ranks: int) -> float:
    return math.ceil(cells / ranks) / cells


def duration(seconds: float) -> str:
    """To two digits, which is already more than a trial can promise."""
    units = (("days", 86400), ("h", 3600), ("min", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{max(seconds / length, 0.1):.2g}'):,g} {unit}"
