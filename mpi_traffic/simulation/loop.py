"""The time loop: advance each solver to the next output time, then write a snapshot."""

import numpy as np

from mpi_traffic.analysis.distances import compare
from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.case.problems import macro_problem, particle_problem
from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.io.checkpoint import Checkpoint, write_checkpoint
from mpi_traffic.io.files import RunFiles
from mpi_traffic.io.layout import Distances, group_name, macro_group
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.solver import MacroSolver
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.simulation.report import Console, Outcome
from mpi_traffic.simulation.stopping import Alarm, Watch
from mpi_traffic.stepping import Saved, Solver, Stopwatch

Profiles = dict[str, dict[str, Reals]]


class Simulation:
    """The solvers of a case, by the group of the result that each fills."""

    def __init__(self, case: Case, team: Team, checkpoint: Checkpoint | None = None) -> None:
        self.case, self.team = case, team
        self.stopwatch = Stopwatch()
        self.solvers: dict[str, Solver] = {}
        self.particles: ParticleSolver | None = None

        def saved(group: str) -> Saved | None:
            return checkpoint.saved(group, team) if checkpoint else None

        if case.particles:
            self.particles = ParticleSolver(
                particle_problem(case), team, self.stopwatch, saved("particles")
            )
            self.solvers["particles"] = self.particles
        for macro in case.macro:
            group, problem = macro_group(macro), macro_problem(case, macro)
            self.solvers[group] = (
                ExactSolver(problem, case.time.end, saved(group))
                if macro.scheme == "exact"
                else MacroSolver(problem, team, self.stopwatch, saved(group))
            )
        self._steps_per_look = dict.fromkeys(self.solvers, 2)

    def run(self, result: ResultWriter, alarm: Alarm, console: Console) -> Outcome:
        watch = Watch(self.case.checkpoint, alarm, self.team)
        first_step = self.particles.steps if self.particles else 0
        self.stopwatch.lap("set-up")
        for target in result.times[result.written :].tolist():
            for group, solver in self.solvers.items():
                while solver.time < target:
                    self._advance(group, target, watch, result)
                    console.progress(self._time(), self.case.time.end)
            self._write_snapshot(result)
        try:
            if self.case.checkpoint.at_end:
                self._write_checkpoint(result)
        except TrafficError:
            result.finish()  # The result is whole, with or without that checkpoint.
            raise
        result.finish()
        return self._outcome(first_step)

    def _advance(self, group: str, target: float, watch: Watch, result: ResultWriter) -> None:
        """Take a tenth of a second's worth of steps, then save or stop if it is time to."""
        solver, taken = self.solvers[group], 0
        while taken < self._steps_per_look[group] and solver.time < target:
            solver.step(target)
            taken += 1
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
            return self.particles.time
        return min(
            sum(s.time for s in self.solvers.values()) / len(self.solvers), self.case.time.end
        )

    def _profiles(self) -> Profiles:
        profiles = {group: solver.profiles() for group, solver in self.solvers.items()}
        for group, fields in profiles.items():
            if not np.isfinite(fields["density"]).all():
                raise TrafficError(
                    f"the density of {group} is no longer finite at t = {self._time():g}; "
                    "check that the formulas are defined at all densities"
                )
        return profiles

    def _distances(self, profiles: Profiles) -> dict[str, Distances]:
        case = self.case
        if not case.particles:
            return {}
        length, count = case.road.length, case.particles.count
        return {
            macro.name: compare(profiles["particles"], profiles[macro_group(macro)], length, count)
            for macro in case.macro
        }

    def _write_snapshot(self, result: ResultWriter) -> None:
        profiles = self._profiles()
        fields = {f"{g}/{name}": field for g in profiles for name, field in profiles[g].items()}
        numbers = {
            f"comparison/{group_name(model)}/{name}": number
            for model, figures in self._distances(profiles).items()
            for name, number in figures._asdict().items()
        }
        result.append(fields, numbers)
        self.stopwatch.lap("output")

    def _write_checkpoint(self, result: ResultWriter) -> None:
        states = {group: solver.state() for group, solver in self.solvers.items()}
        write_checkpoint(RunFiles(result.path).checkpoint, self.case, self.team, states, result)
        self.stopwatch.lap("checkpoint")

    def _outcome(self, first_step: int) -> Outcome:
        profiles, particles = self._profiles(), self.particles
        length = self.case.road.length
        return Outcome(
            distances=self._distances(profiles),
            masses=[f["density"].mean() * length for g, f in profiles.items() if g != "particles"],
            vehicles=particles.count() if particles else 0,
            steps=particles.steps - first_step if particles else 0,
            imbalance=particles.transfer.worst_imbalance if particles else 1.0,
            seconds=self.team.collect(dict(self.stopwatch.seconds)),
        )
