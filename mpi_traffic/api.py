"""Running a case from Python."""

import os
from dataclasses import replace
from typing import Any

import xarray as xr

from mpi_traffic.case import unused
from mpi_traffic.case.load import Source, load_case
from mpi_traffic.io.reader import open_result
from mpi_traffic.models.rules import custom
from mpi_traffic.models.rules.rule import Interaction
from mpi_traffic.parallel import launch
from mpi_traffic.simulation.report import Console
from mpi_traffic.simulation.runner import run_case
from mpi_traffic.simulation.stopping import Alarm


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
            run_case(loaded, team, alarm, console, resume, overwrite)
        return team.on_each(lambda: open_result(loaded.output.file))
