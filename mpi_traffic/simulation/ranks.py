"""How many ranks a run can keep busy, given that a cell is never split between them."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.balance import best_bounds, busiest

# Ranks are well used while the speed-up is this part of their number.
WELL_USED = 0.7
# More ranks are not worth having for less than this factor in time.
AS_FAST = 1.02
MOST_PROFILES = 12
# The bounds are found for whole loads, so the road's load is cut into this many.
PARTS = 2**40


def busiest_share(profiles: Sequence[Reals], cells: int) -> Callable[[int], float]:
    """From a number of ranks to the share of the busiest at the best balance, on average.

    A profile counts by its mass, as a nearly empty road is uneven but costs nothing.
    """
    filled = [profile for profile in profiles if profile.any()] or profiles
    chosen = filled[:: -(-len(filled) // MOST_PROFILES)]
    loads = [_loads(profile, cells) for profile in chosen]
    masses = [profile.sum() or 1 for profile in chosen]

    def share(ranks: int) -> float:
        if ranks == 1:
            return 1.0
        shares = [busiest(row, best_bounds(row, ranks)) / row.sum() for row in loads]
        return float(np.average(shares, weights=masses))

    return share


def _loads(profile: Reals, cells: int) -> Integers:
    """The same mass on another grid."""
    totals = np.concatenate([[0], profile.cumsum()]) * (PARTS / (profile.sum() or 1))
    at_edges = np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, len(totals)), totals)
    return np.diff(at_edges).astype(np.int64) + 1


def best_count(duration: Callable[[int], float], most: int) -> int:
    """Of the counts up to `most` that are well used, the fastest. Of equals, the smallest."""
    counts = {*np.geomspace(1, most, 40).round().astype(int).tolist()}
    counts |= {math.ceil(most / cells_each) for cells_each in range(1, 9)}
    durations = {ranks: duration(ranks) for ranks in sorted(counts)}
    good = [n for n, spent in durations.items() if WELL_USED * n * spent <= durations[1]]
    shortest = min(durations[n] for n in good)
    return next(n for n in good if durations[n] <= AS_FAST * shortest)


def in_words(ranks: int) -> str:
    return f"{ranks:,} rank{'s' if ranks > 1 else ''}"


def advice(case: Case, ranks: int, imbalance: float) -> list[str]:
    """For the summary of a finished run, whose busiest rank had `imbalance` times the mean."""
    if not case.particles:
        return _idle_ranks(case, ranks) if ranks > 1 else []
    cells = case.particle_grid.cells
    if ranks <= cells and WELL_USED * imbalance <= 1:
        return []
    densities = _densities(Path(case.output.file))
    share = busiest_share(densities, cells)
    if ranks > cells or WELL_USED * ranks * share(ranks) > 1:
        better = best_count(share, min(ranks, cells))
        idle = f"{ranks - cells} had no cell, and " if ranks > cells else ""
        return [
            f"{ranks} ranks were too many, as a cell is never split: {idle}the busiest held "
            f"{ranks * share(ranks):.1f} times the mean on average",
            f"  use {in_words(better)}: the busiest would then hold {share(better):.1%} of the "
            f"vehicles, against {share(ranks):.1%} now",
        ]
    # The bins may hide a full cell. But the worst moment says nothing if the road was then empty.
    masses = [density.sum() for density in densities]
    if case.output_grid.cells < cells and imbalance > 2 and min(masses) > max(masses) / 2:
        better = math.ceil(ranks / imbalance)
        return [f"the ranks were uneven: at the worst, {in_words(better)} would have done as well"]
    return []


def _idle_ranks(case: Case, ranks: int) -> list[str]:
    _, most, reason = max((m.division() for m in case.macro_models), key=lambda found: found.most)
    if ranks <= most:
        return []
    return [f"{ranks - most} of {ranks} ranks had no work, as {reason}; use {in_words(most)}"]


def _densities(path: Path) -> list[Reals]:
    from mpi_traffic.io.reader import open_result

    return list(np.asarray(open_result(path)["particles/density"]))
