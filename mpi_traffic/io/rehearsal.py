"""Trying on the real disk, in a scratch folder, each thing that a run will do there."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mpi_traffic.errors import TrafficError, refusal
from mpi_traffic.io import files, hdf5
from mpi_traffic.io.files import RunFiles
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Slab


def rehearse(team: Team, result: Path, size: int, notify: Callable[[str], None]) -> None:
    """Collective. Refuses an output whose disk fails any step. Leaves nothing behind."""
    path = result.absolute()
    folder = next(parent for parent in path.parents if parent.exists())

    def step(what: str, work: Callable[[], object]) -> None:
        def attempt() -> None:
            try:
                work()
            except (OSError, TrafficError) as error:
                # Our own messages name the scratch file. The system's reason lies behind them.
                behind = error.__context__ if isinstance(error, TrafficError) else None
                reason = files.cause(behind if isinstance(behind, OSError) else error)
                complaint = f"lies where a run cannot {what} ({reason})"
                remedy = "choose another place with --output"
                raise refusal("output.file", str(result), f"{complaint}; {remedy}") from None

        team.on_each(attempt)

    with contextlib.ExitStack() as held:
        scratch: list[str] = []

        def make_scratch() -> None:
            if team.leads:
                made = tempfile.TemporaryDirectory(prefix=".mpi_traffic-check-", dir=folder)
                scratch.append(held.enter_context(made))

        step("make a folder", make_scratch)
        # Of the folders still to be made, one is enough: a ".." among them would lead outside.
        paths = RunFiles(Path(team.from_leader(lambda: scratch[0]), path.name))
        trial = paths.checkpoint  # It has the longest name.
        mine = Slab(np.array([team.rank + 1.0]), team.rank, team.size)

        def lock() -> None:
            if team.leads:
                warning = f"{folder} has no file locks: take care that no other run writes there"
                held.enter_context(files.claim(paths.result, lambda _: notify(warning)))

        def lay_out() -> None:
            if team.leads:
                with hdf5.laying_out(trial, size) as file:
                    hdf5.allocate(file, "ranks", (team.size,), float)

        def write() -> None:
            hdf5.write_slabs(team, files.partial(trial), {"ranks": mine})
            hdf5.sync(team, files.partial(trial))

        def replace() -> None:
            if team.leads:
                trial.touch()
                files.publish(trial)

        def read() -> None:
            with hdf5.open_file(trial) as file:
                if file["ranks"][team.rank] != mine.rows[0]:
                    raise OSError("what was written does not come back")

        step("take a lock", lock)
        step("claim the space for its result", lay_out)
        step("write from all its ranks", write)
        step("replace a file", replace)
        step("read from all its nodes", read)
