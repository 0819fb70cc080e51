"""Kill a job again and again, resume it on other rank counts, and demand the same result.

    ./run python benchmarks/kill_campaign.py --kills 200

Linux only. The HDF5 mode is that of the installed stack. A third of the kills come at a random
moment, a third wait for a checkpoint write and a third for a result write. The ranks are frozen
before they are killed, so the tally says what they were really doing.
"""

import argparse
import collections
import contextlib
import os
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import common
import xarray as xr

from mpi_traffic import open_result

ROAD = ["time.end=200", "output.every=2", "particles.count=2e4", "macro.dx=20"]
GRID = ["macro=[{model = 'kinetic', dx = 0.005}]", "particles.count=2e4", "output.every=0.01"]
# They share the kills evenly. A case is a shipped one, then its settings.
CASES = {
    "a ring": ["figure3a", "particles.count=2e5", "output.every=0.01", "macro.dx=0.005"],
    "an open road with a metered ramp": ["on-ramp", *ROAD],
    "classes that queue at the entrance": ["trucks", *ROAD, "upstream.flow=6000"],
    "the grid solver": ["figure3a", *GRID],
    "classes on the grid": ["assisted", *GRID, "time.end=0.5"],
}
PATIENCE_SECONDS = 300
MOMENTS = ("stepping or starting", "writing a checkpoint", "writing the result")


def start(case: str, result: Path, ranks: int) -> subprocess.Popen[bytes]:
    name, *settings = *CASES[case], "checkpoint.every=0.1"
    changes = [word for setting in settings for word in ("--set", setting)]
    options = ["--output", str(result), "--resume", "--no-plot"]
    with result.with_suffix(".log").open("wb") as log:
        command = [str(common.RUN), "-n", str(ranks), name, *changes, *options]
        return subprocess.Popen(command, stdout=log, stderr=log, env=dict(os.environ))


def descendants(process: int) -> list[int]:
    children: list[int] = []
    with contextlib.suppress(OSError):
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            children += map(int, listing.read_text().split())
    return [*children, *(lower for child in children for lower in descendants(child))]


def signal_all(processes: list[int], number: int) -> None:
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, number)


def activity(processes: list[int], result: Path) -> str:
    held = set()
    for process in processes:
        with contextlib.suppress(OSError):
            held |= {link.readlink() for link in Path(f"/proc/{process}/fd").iterdir()}
    if result.with_suffix(".checkpoint.h5.partial") in held:
        return MOMENTS[1]
    return MOMENTS[2] if result in held else MOMENTS[0]


def kill(
    job: subprocess.Popen[bytes], result: Path, moment: str, dice: random.Random
) -> str | None:
    """Returns what the job was doing, or None if it finished first."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    early = moment == MOMENTS[0] and dice.random() < 0.3
    marker = result.with_suffix(".h5.lock") if early else result.with_suffix(".log")
    while job.poll() is None and time.monotonic() < deadline:
        if marker.exists() and (early or b"snapshots on" in marker.read_bytes()):
            break
        time.sleep(0.01)
    time.sleep(dice.uniform(0, 0.5))
    family = descendants(job.pid)
    while job.poll() is None and time.monotonic() < deadline:
        if moment in (MOMENTS[0], activity(family, result)):
            break
    if job.poll() is not None:
        return None
    family = [job.pid, *descendants(job.pid)]
    signal_all(family, signal.SIGSTOP)
    doing = activity(family, result)
    signal_all(family, signal.SIGKILL)
    job.wait()
    time.sleep(0.2)  # The system frees the lock once the ranks are gone.
    return doing


def finished(job: subprocess.Popen[bytes], result: Path) -> xr.DataTree:
    assert job.wait(PATIENCE_SECONDS) == 0, result.with_suffix(".log").read_text()
    return open_result(result)


def is_beginning(so_far: xr.DataTree, truth: xr.DataTree) -> bool:
    """A trip that is not over has no travel time yet. All else must be there."""
    truth = truth.isel(time=slice(so_far.sizes["time"]))
    for node in so_far.subtree:
        if "travel_time" in node.data_vars:
            node["travel_time"] = node["travel_time"].fillna(truth[node.path]["travel_time"])
    return so_far.equals(truth)


def campaign(folder: Path, case: str, kills: int, seed: int = 1) -> collections.Counter[str]:
    """Raises AssertionError at the first result that is wrong, finished or not."""
    dice, tally, ranks = random.Random(f"{case} {seed}"), collections.Counter[str](), 1
    whole = folder / "whole.h5"
    truth = finished(start(case, whole, 1), whole)
    runs = done = 0
    while done < kills:
        runs += 1
        result = folder / f"killed-{runs}.h5"
        while True:
            ranks = dice.choice([other for other in (1, 2, 3, 4) if other != ranks])
            job = start(case, result, ranks)
            doing = kill(job, result, MOMENTS[done % 3], dice) if done < kills else None
            if doing is None:
                break
            done += 1
            tally[f"kills while {doing}"] += 1
            if result.exists():
                assert is_beginning(open_result(result), truth)
        ended = finished(job, result)
        assert ended.equals(truth)
        tally[f"runs ended in HDF5 mode {ended.attrs['hdf5_mode']}"] += 1
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=common.sized(200, len(CASES)))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for k, case in enumerate(CASES):
        share = len(range(k, options.kills, len(CASES)))
        with tempfile.TemporaryDirectory() as place:
            tally = campaign(Path(place).resolve(), case, share, options.seed)
        print(f"{case}:", ", ".join(f"{tally[what]} {what}" for what in sorted(tally)), flush=True)
    print("every result was identical to the uninterrupted one")
