"""Confidence intervals, fitted orders, and bias told apart from noise. Intervals are at 95%."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals

CONFIDENCE = 0.95


@functools.cache
def student_factor(freedom: int) -> float:
    """Student's two-sided t. With t = √ν tan θ, the density is cos θ to the ν − 1."""
    if freedom < 1:
        return math.nan
    edges = np.linspace(0, math.pi / 2, 2**16 + 1)
    totals = np.cumsum(np.cos(0.5 * (edges[:-1] + edges[1:])) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * totals[-1], totals, edges[1:]))


def mean_and_margin(samples: Reals) -> tuple[Reals, Reals]:
    """Over the first axis. The margin is half the interval's width; NaN for a single sample."""
    count = len(samples)
    spread = samples.std(axis=0, ddof=min(1, count - 1))
    return samples.mean(axis=0), student_factor(count - 1) * spread / math.sqrt(count)


class PowerLaw(NamedTuple):
    """y = scale × x^order."""

    order: float
    margin: float  # from the scatter about the line, so NaN for two points
    scale: float
    x: Reals  # the points that took part


def fit_power_law(x: Reals, y: Reals) -> PowerLaw | None:
    """Least squares in log-log on the positive values, if there are two or more."""
    x, y = x[y > 0], y[y > 0]
    if len(set(x)) < 2:
        return None
    log_x, log_y = np.log(x), np.log(y)
    order, intercept = np.polyfit(log_x, log_y, 1)
    scatter = ((log_y - order * log_x - intercept) ** 2).sum() / max(len(x) - 2, 1)
    margin = student_factor(len(x) - 2) * math.sqrt(scatter / (len(x) * log_x.var()))
    return PowerLaw(float(order), margin, math.exp(intercept), x)


class ErrorParts(NamedTuple):
    """L1 norms. On average the true bias lies between `bias` and `l1_of_mean`."""

    l1_of_mean: float
    bias: float
    noise: float  # of one run about the true mean


def split_error(errors: Reals, length: float) -> ErrorParts:
    """From the errors [seed, bin] of independent runs.

    The L1 norm of the mean error still holds noise. For the bias, each run's error is summed with
    the signs of the mean of the other runs: pure noise then gives zero on average.
    """
    seeds, mean = len(errors), errors.mean(axis=0)
    of_mean = float(np.abs(mean).mean() * length)
    if seeds < 2:
        return ErrorParts(of_mean, math.nan, math.nan)
    bias = (np.sign(seeds * mean - errors) * errors).mean()
    noise = np.abs(errors - mean).mean() * math.sqrt(seeds / (seeds - 1))
    return ErrorParts(of_mean, float(bias * length), float(noise * length))
