"""One run of a case, from the preflight to the summary."""

import contextlib
import math
from pathlib import Path

import numpy as np

from mpi_traffic.errors import refusal
from mpi_traffic.io import files, hdf5
from mpi_traffic.io.files import RunFiles
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import has_several_days
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation import ranks, start
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.loop import Simulation
from mpi_traffic.simulation.plan import preflight
from mpi_traffic.simulation.report import summary, timings
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.simulation.warm_up import compile_side_by_side


def describe_team(team: Team) -> str:
    writing = {"mpio": "all ranks write in parallel", "serial": "one rank writes"}[hdf5.mode(team)]
    count = ranks.in_words(team.size)
    return f"{count}, {team.library}, HDF5 mode {hdf5.mode(team)} ({writing})"


def run_case(
    case: Case,
    team: Team,
    alarm: Alarm,
    console: Console,
    resume: bool = False,
    overwrite: bool = False,
) -> list[str] | None:
    """Collective. Returns the summary file's lines, or None if the run had finished before."""
    if has_several_days(case):
        remedy = "choose one with measured.from and measured.to, or use the run command"
        raise refusal("measured.daily", True, f"makes a run of each of several days; {remedy}")
    paths = RunFiles(Path(case.output.file))
    plan = preflight(case, team)
    with contextlib.ExitStack() as held:
        held.callback(console.end_progress)
        team.on_leader(lambda: held.enter_context(files.claim(paths.result, console.notify)))
        checkpoint = None
        if resume:
            if team.from_leader(lambda: start.is_finished(case)):
                console.say(f"{paths.result} is already finished; nothing to do")
                return None
            checkpoint = team.from_leader(lambda: start.find_checkpoint(paths))
        if checkpoint:
            told = len(case.notices)
            case = team.on_each(lambda: start.as_resumed(case, checkpoint))
            console.notify(*case.notices[told:])
            plan = preflight(case, team)  # It may have kept earlier defaults.
        elif resume:
            console.say(f"no checkpoint at {paths.checkpoint}: starting afresh")
        compile_side_by_side(case, team)
        simulation = Simulation(case, team, checkpoint)
        earlier = checkpoint.times if checkpoint else []
        times = np.concatenate([earlier, case.output_times(after=max(earlier, default=-1))])
        result = ResultWriter(case, team, paths.result, times, written=len(earlier))
        team.on_leader(
            lambda: start.begin_result(result, case, checkpoint, resume, overwrite, console.notify)
        )
        heading = [f"{case.name}: {describe_team(team)}", *plan.lines]
        if checkpoint:
            heading.append(f"resuming from t = {checkpoint.time:.4g}")
        weight = simulation.particles and simulation.particles.problem.vehicle_mass
        if weight and not math.isclose(weight, case.vehicle_mass):
            heading.append(f"  the vehicles keep their weight of {weight:.3g} from the checkpoint")
        console.say(*heading)
        outcome = simulation.run(result, alarm, console)
        advice = team.from_leader(lambda: ranks.advice(case, team.size, outcome.imbalance))
        closing = summary(case, outcome, advice)
        console.say(*closing)
        return [*heading, *closing, "", *timings(case, outcome)]
