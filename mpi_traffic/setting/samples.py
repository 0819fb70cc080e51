"""Few places and times that still show all that the formulas of a road do."""

from collections.abc import Collection

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import comparisons, is_stepwise

EVEN_SAMPLES = 65
MOST_PHASES_SAMPLED = 200
# A prime number of intervals, so that no round period fits into each.
PEAK_SAMPLES = 65_521 + 1


def samples(
    formulas: Collection[Formula], variable: str, low: float, high: float, cuts: Reals
) -> Reals:
    """Evenly spaced points, and some within each kind of stretch between the cuts."""
    bounds = np.concatenate([[low], cuts, [high]])
    middles = 0.5 * (bounds[:-1] + bounds[1:])
    tests = [test.at(middles) for formula in formulas for test in comparisons(formula, variable)]
    _, first_of_each_kind = np.unique([0 * middles, *tests], axis=1, return_index=True)
    # In a random order: every nth phase of a light could be red.
    dice = np.random.default_rng(0)
    others = dice.permutation(len(middles))[:MOST_PHASES_SAMPLED]
    chosen = np.union1d(np.sort(first_of_each_kind)[:MOST_PHASES_SAMPLED], others)
    within = bounds[chosen] + np.diff(bounds)[chosen] * np.array([[1e-6], [0.5], [1 - 1e-6]])
    points = np.union1d(np.linspace(low, high, EVEN_SAMPLES), within)
    if all(is_stepwise(formula, variable) for formula in formulas):
        return points
    # Even points may all meet a wave in the same phase.
    return np.union1d(points, low + (high - low) * dice.random(EVEN_SAMPLES))


def peak_times(formulas: Collection[Formula], duration: float, switches: Reals) -> Reals:
    """When each formula of an end or a ramp is at its highest and at its lowest."""
    bounds = np.concatenate([[0], switches, [duration]])
    peaks = []
    for formula in filter(lambda formula: formula.uses("t"), formulas):
        times = np.union1d(np.linspace(0, duration, PEAK_SAMPLES), (bounds[:-1] + bounds[1:]) / 2)
        found = formula.substitute(rho=0.0).at(times)
        found = np.where(np.isfinite(found), found, 0.0)
        peaks += [times[found.argmax()], times[found.argmin()]]
    return np.array(peaks)
