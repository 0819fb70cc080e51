"""The time loop: advance each solver to the next output time, then write a snapshot."""

from typing import cast

import numpy as np

from mpi_traffic.analysis.distances import compare
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError, StoppedEarly, TrafficError
from mpi_traffic.io.checkpoint import Checkpoint, write_checkpoint
from mpi_traffic.io.files import RunFiles
from mpi_traffic.io.layout import Distances
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.loading.case import Case
from mpi_traffic.models.model import group_name
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.setting.ranges import first_breach
from mpi_traffic.simulation.accounts import Balance
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.report import Outcome
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.simulation.stations import write_scores
from mpi_traffic.simulation.stopping import Alarm, Watch
from mpi_traffic.stepping import Stopwatch

Profiles = dict[str, dict[str, Reals]]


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
        first_step = self.particles.steps if self.particles else 0
        breach = first_breach(self.case)
        self.stopwatch.lap("set-up")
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
            self._write_snapshot(result)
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

    def _profiles(self) -> Profiles:
        profiles = {group: track.profiles() for group, track in self.tracks.items()}
        for group, fields in profiles.items():
            if not np.isfinite(fields["density"]).all():
                raise TrafficError(
                    f"the density of {group} is no longer finite at t = {self._time():g}; "
                    "check that the formulas are defined at all densities"
                )
        return profiles

    def _distances(self, profiles: Profiles) -> dict[str, Distances]:
        case = self.case
        if not self.particles:
            return {}
        # Densities are in the case's units, and a mass is to count vehicles.
        length, count = case.road.length / case.scales.density, self.particles.count()
        return {
            model.name: compare(profiles["particles"], profiles[model.group], length, count)
            for model in case.macro_models
        }

    def _write_snapshot(self, result: ResultWriter) -> None:
        profiles = self._profiles()
        fields = {f"{g}/{name}": field for g in profiles for name, field in profiles[g].items()}
        numbers = {
            f"comparison/{group_name(model)}/{name}": number
            for model, figures in self._distances(profiles).items()
            for name, number in figures._asdict().items()
        }
        for group, track in self.tracks.items() if self.case.solved_road.is_tallied else ():
            tally = track.tally()
            if not self.case.solved_road.keeps_its_mass:
                numbers |= {
                    f"{group}/{n}": mass for n, mass in track.account(tally)._asdict().items()
                }
            if self.case.output.detectors:
                readings = track.read_detectors(tally)
                fields |= {f"{group}/detectors/{name}": row for name, row in readings.items()}
        result.append(fields, numbers)
        self.stopwatch.lap("output")

    def _write_checkpoint(self, result: ResultWriter) -> None:
        states = {group: track.state() for group, track in self.tracks.items()}
        write_checkpoint(RunFiles(result.path).checkpoint, self.case, self.team, states, result)
        self.stopwatch.lap("checkpoint")

    def _outcome(self, first_step: int, scores: list[str]) -> Outcome:
        profiles, particles = self._profiles(), self.particles
        return Outcome(
            distances=self._distances(profiles),
            balances=[
                self._balance(group, fields["density"]) for group, fields in profiles.items()
            ],
            steps=particles.steps - first_step if particles else 0,
            imbalance=particles.transfer.worst_imbalance if particles else 1.0,
            seconds=self.team.collect(dict(self.stopwatch.seconds)),
            scores=scores,
            cautions=tuple(
                line
                for model in self.case.models
                for line in model.cautions_after(self.tracks[model.group].solver)
            ),
        )

    def _balance(self, group: str, density: Reals) -> Balance:
        case, track = self.case, self.tracks[group]
        moved = (0.0, 0.0) if case.solved_road.keeps_its_mass else track.account(track.tally())
        if self.particles and group == "particles":
            problem = self.particles.problem
            entered, left = (round(mass / problem.vehicle_mass) for mass in moved)
            at_end = self.particles.count()
            return Balance(problem.count, entered, left, at_end, problem.vehicle_mass)
        return Balance(case.mass, *moved, density.mean() * case.road.length / case.scales.density)
