"""Finding MPI, and checking that it is the one that started this process."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from mpi_traffic.errors import InputError
from mpi_traffic.parallel.team import Team

# (task count, this task's number) as each launcher exports them, the innermost first.
# SLURM_NTASKS is no use: a batch script has it set without having launched anything.
LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
HOW_TO_GET_MPI = "install the mpich extra (pip install mpich) or load your site's MPI"


def launched_as() -> tuple[int, int] | None:
    """(number of tasks, this task's number) by the launcher's account, if there is a launcher."""
    for size, rank in LAUNCHER_VARIABLES:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return None


def writes_to_terminal() -> bool:
    """Does standard output end on a terminal? Under a launcher, the launcher's own decides."""
    if not launched_as():
        return sys.stdout.isatty()
    process = os.getppid()
    with contextlib.suppress(OSError):
        while process > 1:
            status = Path(f"/proc/{process}/stat").read_text()
            name, _, rest = status.partition("(")[2].rpartition(")")
            if name.startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                return str(Path(f"/proc/{process}/fd/1").readlink()).startswith("/dev/pts/")
            process = int(rest.split()[1])
    return False


def join(comm: Any = None) -> Team:
    """The team on `comm`. By default: all launched ranks, or this process if there is no MPI."""
    if comm is not None:
        return Team(comm)
    launched = launched_as()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        if launched or "PMIX_RANK" in os.environ:
            raise InputError(
                f"started by an MPI launcher, but mpi4py finds no MPI library; {HOW_TO_GET_MPI}"
            ) from None
        return Team(None)
    team = Team(MPI.COMM_WORLD)
    if launched and launched[0] > 1 and team.size == 1:
        raise InputError(
            f"the launcher started {launched[0]} tasks, but each is alone in its own MPI world "
            f"({team.library}); use the launcher of that library, or srun --mpi=pmi2 for MPICH "
            "and srun --mpi=pmix for Open MPI"
        )
    return team
