"""What a person sees while a run goes on."""

import sys
import time
from collections.abc import Sequence
from typing import Any

from mpi_traffic.parallel.launch import writes_to_terminal
from mpi_traffic.parallel.team import Team

# A log gets a line for each tenth of a run, with at least and at most so long between two.
LEAST_SECONDS, MOST_SECONDS = 1, 60


def paragraphs(*blocks: Sequence[str]) -> list[str]:
    """Each block that has any lines, after an empty line."""
    return [line for block in blocks if block for line in ("", *block)]


class Console:
    """Speaks on rank 0 only: a progress bar on a terminal, plain lines in a log."""

    def __init__(self, leads: bool, quiet: bool) -> None:
        self._leads, self._quiet, self._speaks = leads, quiet, leads and not quiet
        self._bar: Any = None
        self._began: tuple[float, float] | None = None
        self._last_line = (0.0, 0)

    def on(self, team: Team) -> "Console":
        """The same voice for the leader of another team."""
        return Console(team.leads, self._quiet)

    def say(self, *lines: str) -> None:
        if self._speaks:
            self.end_progress()
            print("\n".join([*lines, ""]), end="", flush=True)  # One write: ranks may take turns.

    def notify(self, *lines: str) -> None:
        """For what the user should know even when asking for quiet."""
        for line in lines if self._leads else ():
            print(f"note: {line}", file=sys.stderr, flush=True)

    def progress(self, now: float, end: float) -> None:
        if not self._speaks:
            return
        if self._began is None:
            self._began = (time.monotonic(), now)
            self._last_line = (time.monotonic(), int(10 * now / end))
            self._bar = _progress_bar(now, end) if writes_to_terminal() else None
        if self._bar is not None:
            self._bar.update(now - self._bar.n)
            return
        clock, tenth = time.monotonic(), int(10 * now / end + 1e-9)
        pause = LEAST_SECONDS if tenth > self._last_line[1] else MOST_SECONDS
        if clock - self._last_line[0] > pause:
            self._last_line = (clock, tenth)
            spent = clock - self._began[0]
            left = spent * max(end - now, 0.0) / max(now - self._began[1], 1e-300)
            print(f"t = {now:.4g} of {end:g}: {spent:.1f} s so far, {left:.0f} s to go", flush=True)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._began = None


def _progress_bar(now: float, end: float) -> Any:
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| t = {n:.3g} of {total:g} [{elapsed}<{remaining}]"
    return tqdm(total=end, initial=now, bar_format=layout, ncols=79, file=sys.stdout)
