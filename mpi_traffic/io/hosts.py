"""Reading one of rank 0's files on hosts that may not share its disk."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from mpi_traffic.parallel.team import Team

Value = TypeVar("Value")


def without(path: Path, team: Team) -> list[int]:
    """Collective. The ranks that find nothing at `path`, or another file than rank 0 does."""
    mine = [0, 0]
    with contextlib.suppress(OSError):
        found = path.stat()
        mine = [found.st_size, found.st_mtime_ns]
    seen = team.table(mine).tolist()
    return [rank for rank in range(team.size) if seen[rank] != seen[0]]


def read_on_each(path: Path, team: Team, read: Callable[[Path], Value]) -> Value:
    """Collective. Rank 0 reads for all only if it must, as that takes thrice the memory."""
    together = team.from_leader if without(path, team) else team.on_each
    return together(lambda: read(path))
