"""Few places and times that still show all that the formulas of a road do."""

import functools
from collections.abc import Collection

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import comparisons, corners, degree, is_stepwise, tables_in

EVEN_SAMPLES = 65
MOST_PHASES_SAMPLED = 200
# A prime number of intervals, so that no round period fits into each.
PEAK_SAMPLES = 65_521 + 1


def samples(
    formulas: Collection[Formula], variable: str, low: float, high: float, cuts: Reals
) -> Reals:
    """Evenly spaced points, and some within each kind of stretch between the cuts."""
    return _samples(tuple(formulas), variable, low, high, cuts.tobytes()).copy()


@functools.lru_cache(maxsize=8)  # The days of a case ask for the same.
def _samples(
    formulas: tuple[Formula, ...], variable: str, low: float, high: float, packed_cuts: bytes
) -> Reals:
    cuts = np.frombuffer(packed_cuts)
    bounds = np.concatenate([[low], cuts[cuts < high], [high]])
    middles = 0.5 * (bounds[:-1] + bounds[1:])
    tests = [test.at(middles) for formula in formulas for test in comparisons(formula, variable)]
    kinds = np.column_stack([0 * middles, *tests]).view(f"V{8 * len(tests) + 8}")
    _, first_of_each_kind = np.unique(kinds, return_index=True)
    # In a random order: every nth phase of a light could be red.
    dice = np.random.default_rng(0)
    others = dice.permutation(len(middles))[:MOST_PHASES_SAMPLED]
    chosen = np.union1d(np.sort(first_of_each_kind)[:MOST_PHASES_SAMPLED], others)
    within = bounds[chosen] + np.diff(bounds)[chosen] * np.array([[1e-6], [0.5], [1 - 1e-6]])
    telling = [_telling_places(formula, variable) for formula in formulas]
    points = np.concatenate([np.linspace(low, high, EVEN_SAMPLES), within.ravel(), *telling])
    points = np.unique(points.clip(low, high))
    if all(is_stepwise(formula, variable) for formula in formulas):
        return points
    # Even points may all meet a wave in the same phase.
    return np.union1d(points, low + (high - low) * dice.random(EVEN_SAMPLES))


def _telling_places(formula: Formula, variable: str) -> Reals:
    """The places of its tables, or of a long one those with its extreme values."""
    found = [np.empty(0)]
    for table in tables_in(formula.tree, variable):
        places, values = corners(table, variable) * (1 + 1e-12), table[2].values
        is_short = len(places) <= MOST_PHASES_SAMPLED
        found.append(places if is_short else places[[values.argmin(), values.argmax()]])
    return np.concatenate(found)


def peak_times(formulas: Collection[Formula], duration: float, switches: Reals) -> Reals:
    """When each formula of an end or a ramp is at its highest and at its lowest."""
    bounds = np.concatenate([[0], switches[switches < duration], [duration]])
    peaks = []
    for formula in filter(lambda formula: formula.uses("t"), formulas):
        even = np.linspace(0, duration, PEAK_SAMPLES if degree(formula.tree, "t") > 1 else 2)
        within = bounds[:-1] + np.diff(bounds) * np.array([[0.5], [1e-6], [1 - 1e-6]])
        times = np.concatenate([within.ravel(), even, corners(formula.tree, "t").clip(0, duration)])
        found = formula.substitute(rho=0.0).at(times)
        found = np.where(np.isfinite(found), found, 0.0)
        peaks += [times[found.argmax()], times[found.argmin()]]
    return np.array(peaks)
