"""From a command line to an exit status, with each message printed once."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
import time
from collections.abc import Sequence

from mpi_traffic.cli.arguments import parse
from mpi_traffic.errors import StoppedEarly, TrafficError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    for name in THREAD_VARIABLES:  # Read when NumPy is imported, so this comes first.
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))
    # Numba's import makes a great many lasting objects. Looking through them for garbage, time
    # and again and once more at exit, would take a quarter of the start-up.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    from mpi_traffic.cli import commands
    from mpi_traffic.parallel import launch

    leads = (launch.launched_as() or (1, 0))[1] == 0
    try:
        with contextlib.redirect_stdout(sys.stdout if leads else io.StringIO()):
            options = parse(arguments, commands.ALONE | commands.TOGETHER)
        if options.command in commands.ALONE:
            if leads:
                commands.ALONE[options.command](options)
            return 0
        team = launch.join()
        leads = team.leads
        with team.aborting_on_error():
            commands.TOGETHER[options.command](options, team)
    except TrafficError as error:
        if leads:
            prefix = "" if isinstance(error, StoppedEarly) else "error: "
            print(f"{prefix}{error}", file=sys.stderr, flush=True)
        else:
            time.sleep(0.5)  # A launcher ends the job at the first failure: let rank 0 speak.
        return error.exit_status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        sys.stdout = io.StringIO()  # Or Python would try to flush it again at exit.
        return 128 + signal.SIGPIPE
    return 0
