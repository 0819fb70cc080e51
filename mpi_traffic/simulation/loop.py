"""The time loop: advance each solver to the next output time, then write a snapshot."""

from typing import Any, cast

import numpy as np

from mpi_traffic.analysis.distances import compare
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError, StoppedEarly, TrafficError
from mpi_traffic.io.checkpoint import Checkpoint, write_checkpoint
from mpi_traffic.io.files import RunFiles
from mpi_traffic.io.layout import Distances
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import class_group, group_name
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.simulation.accounts import Balance
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.in_words import answer_lines, class_lines
from mpi_traffic.simulation.report import Outcome
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.simulation.stations import write_scores
from mpi_traffic.simulation.stopping import Alarm, Watch
from mpi_traffic.simulation.track import Track
from mpi_traffic.stepping import Stopwatch

Profiles = dict[str, dict[str, Reals]]  # by the path of their group


class Simulation:
    def __init__(self, case: Case, team: Team, checkpoint: Checkpoint | None = None) -> None:
        self.case, self.team = case, team
        self.stopwatch = Stopwatch()
        self.tracks = make_tracks(
            case,
            team,
            self.stopwatch,
            lambda group: checkpoint.saved(group, team) if checkpoint else None,
        )
        particles = self.tracks["particles"].solver if case.particles else None
        self.particles = cast(ParticleSolver | None, particles)
        self._steps_per_look = dict.fromkeys(self.tracks, 2)

    def run(self, result: ResultWriter, alarm: Alarm, console: Console) -> Outcome:
        watch = Watch(self.case.checkpoint, alarm, self.team)
        first_step, breach = self.particles.steps if self.particles else 0, self.case.breach
        self.stopwatch.lap("set-up")
        try:
            for target in result.times[result.written :].tolist():
                if breach and target > breach.time * (1 + 1e-6):
                    raise InputError(
                        f"from t = {breach.time:.6g} on, {breach.error}. "
                        f"The snapshots before that are in {result.path}"
                    )
                for group, track in self.tracks.items():
                    while not track.has_reached(target):
                        self._advance(group, target, watch, result)
                        console.progress(self._time(), self.case.time.end)
                result.append(self.snapshot(), self.revised())
                self.stopwatch.lap("output")
        except TrafficError:
            result.flush()
            raise
        result.flush()
        self.stopwatch.lap("output")
        scores = self.team.from_leader(lambda: write_scores(self.case, self.tracks, result.path))
        try:
            if self.case.checkpoint.at_end:
                self._write_checkpoint(result)
        except TrafficError:
            result.finish()  # The result is whole, with or without that checkpoint.
            raise
        result.finish()
        return self._outcome(first_step, scores)

    def _advance(self, group: str, target: float, watch: Watch, result: ResultWriter) -> None:
        """Take a tenth of a second's worth of steps, then save or stop if it is time to."""
        track, taken = self.tracks[group], 0
        while taken < self._steps_per_look[group] and not track.has_reached(target):
            taken += track.step(target, self._steps_per_look[group] - taken)
        decision = watch.look(taken)
        self._steps_per_look[group] = decision.steps
        self.stopwatch.lap("waiting")
        result.write_if_due()
        self.stopwatch.lap("output")
        if decision.save or decision.stop:
            self._write_checkpoint(result)
            watch.saved()
        if decision.stop:
            raise StoppedEarly(
                f"stopped {decision.stop} at t = {self._time():.4g} of {self.case.time.end:g}, "
                f"with a checkpoint in {RunFiles(result.path).checkpoint}; continue with --resume"
            )

    def _time(self) -> float:
        if self.particles:
            return self.tracks["particles"].time
        return min(sum(t.time for t in self.tracks.values()) / len(self.tracks), self.case.time.end)

    def _distances(self, profiles: Profiles) -> dict[tuple[str, str], Distances]:
        """By the names of the model and the class. That of all traffic is empty."""
        if not self.particles:
            return {}
        # Densities are in the case's units, and a mass is to count vehicles.
        length, found = self.case.road.length / self.case.scales.density, {}
        particles = self.tracks["particles"]
        for name, track in {"": particles, **particles.classes}.items():
            count, beneath = cast(ParticleSolver, track.solver).count(), _beneath(name)
            for model in self.case.macro_models:
                pair = profiles["particles" + beneath], profiles[model.group + beneath]
                found[model.name, name] = compare(*pair, length, count)
        return found

    def _all_tracks(self) -> dict[str, Track]:
        """By the path of their group, with those of the classes."""
        return {
            group + _beneath(name): each
            for group, track in self.tracks.items()
            for name, each in {"": track, **track.classes}.items()
        }

    def snapshot(self) -> dict[str, Any]:
        """All that a result holds of the present time, by path."""
        found = {group: track.snapshot() for group, track in self._all_tracks().items()}
        for group, fields in found.items():
            if not np.isfinite(fields["density"]).all():
                raise TrafficError(
                    f"the density of {group} is no longer finite at t = {self._time():g}; "
                    "check that the formulas are defined at all densities"
                )
        for (model, name), figures in self._distances(found).items():
            found[f"comparison/{group_name(model)}{_beneath(name)}"] = figures._asdict()
        return _by_path(found)

    def revised(self) -> dict[str, Reals]:
        return _by_path({group: track.revised() for group, track in self._all_tracks().items()})

    def _write_checkpoint(self, result: ResultWriter) -> None:
        result.flush()
        states = {group: track.state() for group, track in self.tracks.items()}
        write_checkpoint(RunFiles(result.path).checkpoint, self.case, self.team, states, result)
        self.stopwatch.lap("checkpoint")

    def _outcome(self, first_step: int, scores: list[str]) -> Outcome:
        profiles = {group: track.profiles() for group, track in self._all_tracks().items()}
        particles, cautions = self.particles, list[str]()
        for model in self.case.models:
            track = self.tracks[model.group]
            cautions += [*model.cautions_after(track.solver), *track.cautions()]
        return Outcome(
            distances=self._distances(profiles),
            balances=[
                self._balance(track, profiles, group) for group, track in self.tracks.items()
            ],
            steps=particles.steps - first_step if particles else 0,
            imbalance=particles.transfer.worst_imbalance if particles else 1.0,
            seconds=self.team.collect(dict(self.stopwatch.seconds)),
            scores=scores,
            cautions=tuple(cautions),
            answers=[
                line
                for model in self.case.models
                for line in answer_lines(self.case, model.name, self.tracks[model.group])
            ],
            classes=class_lines(self.case, self.tracks.values()),
        )

    def _balance(self, track: Track, profiles: Profiles, path: str) -> Balance:
        case = track.model.case
        classes = {
            n: self._balance(c, profiles, path + _beneath(n)) for n, c in track.classes.items()
        }
        moved = (0.0, 0.0) if case.solved_road.keeps_its_mass else track.totals()[:2]
        if self.particles and track.model.group == "particles":
            problem = self.particles.problem
            entered, left = (round(mass / problem.vehicle_mass) for mass in moved)
            at_start = (problem.classes[case.part_of[1]] if case.part_of else problem).count
            at_end = cast(ParticleSolver, track.solver).count()
            return Balance(at_start, entered, left, at_end, problem.vehicle_mass, classes)
        at_end = profiles[path]["density"].mean() * case.road.length / case.scales.density
        return Balance(case.mass, moved[0], moved[1], at_end, 1.0, classes)


def _beneath(class_name: str) -> str:
    return class_name and f"/{class_group(class_name)}"


def _by_path(groups: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {
        f"{group}/{name}": rows for group, found in groups.items() for name, rows in found.items()
    }
