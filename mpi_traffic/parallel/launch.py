"""Finding MPI, and checking that it is the one that started this process."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from mpi_traffic.errors import InputError
from mpi_traffic.parallel import slurm
from mpi_traffic.parallel.team import Team

# (task count, this task's number) as each launcher exports them, the innermost first.
# SLURM_NTASKS is no use: a batch script has it set without having launched anything.
LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
HOW_TO_GET_MPI = "install the mpich extra (pip install mpich) or load your site's MPI"
# What launchers set for the MPI library to find them by.
CONTACT_PREFIXES = ("PMI_", "PMIX_RANK", "PMIX_NAMESPACE", "OMPI_COMM_", "MPI_LOCAL", "PALS_")


def alone_in_step() -> bool:
    """Has this process only inherited the variables of a SLURM step, as one in a notebook has?

    Starting MPI would then abort, or wait for ever for tasks that never come.
    """
    place = slurm.place()
    if place in ("outside", "task") or "SLURM_STEP_NUM_TASKS" not in os.environ:
        return False
    contact = {item for item in os.environ.items() if item[0].startswith(CONTACT_PREFIXES)}
    if not contact:
        return True
    if place == "single" and os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False  # srun has started this very process as a rank.
    task = slurm.task()
    # Whatever the task itself did not have comes from an mpiexec in between.
    return task is not None and contact <= task.environment.items()


def how_to_get_ranks() -> str:
    """Advice for a process that runs without MPI."""
    return "start it with ./run or srun" if alone_in_step() else HOW_TO_GET_MPI


def launched_as() -> tuple[int, int] | None:
    """(number of tasks, this task's number) by the launcher's account, if there is a launcher."""
    if alone_in_step():
        return None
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
        return Team(comm).agree_on_waiting()
    if alone_in_step() and "mpi4py.MPI" not in sys.modules:
        return Team(None)
    tasks = (launched_as() or (0, 0))[0]
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if tasks > 1 or (not tasks and "PMIX_RANK" in os.environ):
            raise InputError(
                "started by an MPI launcher, but mpi4py finds no MPI library "
                f"({' '.join(str(error).split())[:200]}); {HOW_TO_GET_MPI}"
            ) from None
        return Team(None)
    team = Team(MPI.COMM_WORLD)
    if tasks > 1 and team.size == 1:
        raise InputError(
            f"the launcher started {tasks} tasks, but each is alone in its own MPI world "
            f"({team.library}); use the launcher of that library, or srun --mpi=pmi2 for MPICH "
            "and srun --mpi=pmix for Open MPI"
        )
    return team.agree_on_waiting()
