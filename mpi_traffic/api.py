"""Running, fitting and optimising a case from Python."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from mpi_traffic.io import hosts
from mpi_traffic.io.reader import open_result
from mpi_traffic.loading import unused
from mpi_traffic.loading.days import day_case, has_several_days
from mpi_traffic.loading.load import Source, load_case, read_source
from mpi_traffic.models.rules import custom
from mpi_traffic.models.rules.rule import Interaction
from mpi_traffic.parallel import launch
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation import daily
from mpi_traffic.simulation.console import Console
from mpi_traffic.simulation.in_memory import Prepared
from mpi_traffic.simulation.runner import run_case
from mpi_traffic.simulation.solvers import make_tracks
from mpi_traffic.simulation.stopping import Alarm
from mpi_traffic.stepping import Stopwatch
from mpi_traffic.studies.fit.outcome import Fit
from mpi_traffic.studies.fit.runner import fit_case
from mpi_traffic.studies.optimise.outcome import Optimum
from mpi_traffic.studies.optimise.runner import optimise_case


def simulate(
    case: Source,
    comm: Any = None,
    *,
    rule: Interaction | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = True,
) -> xr.DataTree:
    """Run a case, write its result, and return that on every rank.

    `case` is anything that `load_case` takes. `comm` is an mpi4py communicator, all of whose ranks
    must make this call; by default it is all launched ranks, or this process alone.

    With `measured.daily` and several days, it returns a tree with each day's result as a child.

    `rule(state, partner, gap, density, parameter)` is a Numba function that returns a follower's
    new state, and takes the place of the interaction of `model.kind`.

    Raises InputError for bad input, and StoppedEarly after a signal or a deadline.
    """
    world = launch.join(comm)
    with world.aborting_on_error(), world.split() as team:
        settings = {} if output is None else {"output.file": output}
        loaded = team.on_each(lambda: load_case(case, settings))
        if rule is not None:
            team.on_each(lambda: custom.check(rule))
            loaded = replace(loaded, user_rule=rule)
        console = Console(team.leads, quiet)
        console.notify(*unused.notices_of_run(loaded))
        with Alarm(team).listening() as alarm:
            if has_several_days(loaded):
                daily.run_days(loaded, team, alarm, console, overwrite)
                results = daily.results_of(loaded).items()
                days = {name: hosts.read_on_each(path, team, open_result) for name, path in results}
                return xr.DataTree(children=days)
            run_case(loaded, team, alarm, console, resume, overwrite)
        return hosts.read_on_each(Path(loaded.output.file), team, open_result)


def prepare(case: Source, comm: Any = None) -> Prepared:
    """Check and compile a case once, for many solves that write no file.

    Call what it returns with new values by dotted key, as in {"parameters.limit": 60}. That gives
    NumPy arrays under their paths in a result, and raises InputError if the case is then invalid.
    It runs on this process alone, and can be pickled, unless it is given a communicator.
    """
    team = Team(None) if comm is None else launch.join(comm)
    with team.aborting_on_error():
        loaded = team.on_each(lambda: load_case(case))
        Console(team.leads, quiet=True).notify(*unused.notices_of_any_use(loaded))
        team.on_each(lambda: [model.cost(team.size) for model in loaded.models])
        first = day_case(loaded, 0)
        for track in make_tracks(first, team, Stopwatch()).values():
            track.snapshot()
            track.step(1e-9 * first.time.end)  # It lands there, so its log is read too.
    written = read_source(loaded)._replace(measurements=loaded.measurements)
    return Prepared(written, loaded.user_rule, None if comm is None else team)


def fit(
    case: Source,
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    quiet: bool = True,
) -> Fit:
    """Fit each [[macro]] of a case to its measurements, and return the outcome on every rank.

    `case` and `comm` are as for `simulate`. The files of the `fit` command are written into the
    directory `output`, and candidates that are finished there are not run again.

    Raises InputError for bad input, and StoppedEarly after a signal or a deadline.
    """
    world = launch.join(comm)
    with world.aborting_on_error(), world.split() as team, Alarm(team).listening() as alarm:
        folder = None if output is None else Path(output)
        return fit_case(case, {}, folder, team, alarm, Console(team.leads, quiet))


def optimise(
    case: Source,
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    quiet: bool = True,
) -> Optimum:
    """Find the values in [optimise] that give each [[macro]] the least delay, or time spent.

    All else is as for `fit`.
    """
    world = launch.join(comm)
    with world.aborting_on_error(), world.split() as team, Alarm(team).listening() as alarm:
        folder = None if output is None else Path(output)
        return optimise_case(case, {}, folder, team, alarm, Console(team.leads, quiet))
