"""Version 1.1.0, taken from git, to measure beside today's code in one run."""

import compileall
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

COMMIT = "d13c2be"
ROOT = Path(__file__).resolve().parent.parent
# Both versions have these functions in benchmarks/common.py. A request is the arguments of
# paper_case, then a number of steps; the answer is the processor time of one, and the vehicles.
STEPPER = """
import json, math, sys, time
import common
case = None
for line in sys.stdin:
    *wanted, steps = json.loads(line)
    if wanted != case:
        case, solver = wanted, common.particles(common.paper_case(*wanted))
    solver.step(math.inf)
    start = time.process_time()
    if hasattr(common, "take_steps"):
        common.take_steps(solver, steps)
    else:
        for _ in range(steps):
            solver.step(math.inf)
    print((time.process_time() - start) / steps, solver.fleet.count, flush=True)
"""


@contextlib.contextmanager
def versions(commit: str = COMMIT) -> Iterator[dict[str, dict[str, str]]]:
    """For "before" and "now": an environment in which Python imports that version."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for root in (folder, ROOT):  # A warm start has Python's cache too.
            compileall.compile_dir(Path(root, "mpi_traffic"), quiet=1)
        yield {
            name: os.environ | {"PYTHONPATH": f"{root}:{root}/benchmarks", "PYTHONSAFEPATH": "1"}
            for name, root in (("before", folder), ("now", ROOT))
        }


@contextlib.contextmanager
def stepper(
    environment: dict[str, str], script: str = STEPPER
) -> Iterator[Callable[..., list[float]]]:
    """A function that times steps in another process, which sleeps between the calls."""
    command, pipe = [sys.executable, "-c", script], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as process:

        def seconds_per_step(*request: Any) -> list[float]:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return list(map(float, process.stdout.readline().split()))

        yield seconds_per_step
