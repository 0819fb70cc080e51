"""What SLURM says about this process: where in a job it stands, and when the job ends.

Its variables cannot be taken at their word. Every child of a task inherits them, sbatch hands
those of one job on to the next, and they stay as they are when a job is changed.
"""

import contextlib
import math
import os
import re
import subprocess
import time
from pathlib import Path
from typing import Literal, NamedTuple

# Higher numbers stand for the batch script, salloc's shell and logins by ssh (slurm.h).
LAST_ORDINARY_STEP = 0xFFFFFFF0
SQUEUE_PATIENCE_SECONDS = 10
# By default SLURM notices a job's end within half a minute, and kills it after another half.
OVERRUN_SECONDS = 60

Place = Literal["outside", "allocation", "shell", "single", "task"]


class Task(NamedTuple):
    """The process that SLURM itself started: this one, or one that it descends from."""

    words: list[str]
    environment: dict[str, str]
    reads_terminal: bool

    @property
    def is_batch_script(self) -> bool:
        return any(word.endswith("/slurm_script") for word in self.words[:3])

    @property
    def is_prompt(self) -> bool:
        """`srun --pty` gives task 0 a terminal. The other shells find no input, and end."""
        return self.reads_terminal and all(word.startswith("-") for word in self.words[1:])


def task() -> Task | None:
    """None if it cannot be looked at, as from inside a container."""
    try:
        process = Path("/proc", str(int(os.environ["SLURM_TASK_PID"])))
        words, variables = (
            os.fsdecode((process / name).read_bytes()).rstrip("\0").split("\0")
            for name in ("cmdline", "environ")
        )
        reads_terminal = str((process / "fd/0").readlink()).startswith("/dev/pts/")
    except (KeyError, ValueError, OSError):
        return None
    return Task(words, dict(entry.partition("=")[::2] for entry in variables), reads_terminal)


def place() -> Place:
    """Where this process stands.

    outside:     in no step
    allocation:  under a batch script or salloc's shell, which hold no processors
    single:      under the only task of a step, such as a Jupyter server
    shell:       under the prompt of `srun --pty`, in a step of several tasks
    task:        one of several copies that srun has started
    """
    step, tasks = (os.environ.get(f"SLURM_STEP_{name}", "") for name in ("ID", "NUM_TASKS"))
    started = task()
    if (step.isdigit() and int(step) > LAST_ORDINARY_STEP) or (started and started.is_batch_script):
        return "allocation"
    if not tasks.isdigit():
        return "outside"
    if int(tasks) == 1:
        return "single"
    if started:
        return "shell" if started.is_prompt else "task"
    has_terminal = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_PROCID") == "0"
    return "shell" if has_terminal and os.isatty(0) else "task"


def seconds_left() -> float:
    """Until the job ends. The scheduler is asked first, as only it knows of a changed limit."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with contextlib.suppress(OSError, subprocess.SubprocessError, KeyError, ValueError):
            return _seconds(_ask_squeue(job))
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit():
        left = int(end) - time.time()
        if left > -OVERRUN_SECONDS:  # A job that lives on after that has been extended.
            return left
    return math.inf


def _ask_squeue(job: str) -> str:
    # The user's SQUEUE_PARTITION and the like would hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    rows = subprocess.check_output(
        ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"],
        env=plain,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=True,
        timeout=SQUEUE_PATIENCE_SECONDS,
    )
    # One task of an array has the number of the whole, so its siblings are listed with it.
    return dict(re.findall(r"^ *(\d+) +(\S+) *$", rows, re.MULTILINE))[job]


def _seconds(left: str) -> float:
    """From [days-][hours:]minutes:seconds."""
    if left == "UNLIMITED":
        return math.inf
    if left == "INVALID":  # A negative time: the job is past its limit.
        return 0.0
    parts = reversed(re.split("[-:]", left))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


if __name__ == "__main__":
    print(place())  # ./run picks its launcher by this.
