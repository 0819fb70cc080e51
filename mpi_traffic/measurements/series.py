"""Measurements along time: a station's series with its gaps bridged, and what a row stands for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpi_traffic.arrays import Reals
from mpi_traffic.measurements.detectors import STEPS_IN_A_PAUSE


@dataclass(frozen=True, eq=False)
class Series:
    """Linear between its points, and constant before the first and after the last."""

    times: Reals
    values: Reals

    @classmethod
    def bridging(cls, times: Reals, values: Reals) -> "Series | None":
        """Through the values that are not NaN, if there are any."""
        known = ~np.isnan(values)
        return cls(times[known], values[known]) if known.any() else None

    def at(self, time: ArrayLike, /) -> Reals:
        return np.interp(np.asarray(time, float), self.times, self.values)


def intervals(t: Reals) -> tuple[Reals, Reals]:
    """When each row begins and ends: halfway to its neighbours, but not far into a pause."""
    steps, middles = np.diff(t), 0.5 * (t[:-1] + t[1:])
    usual = np.quantile(steps, 0.5, method="lower")
    pause = steps > STEPS_IN_A_PAUSE * usual
    begins = np.where(pause, t[1:] - usual / 2, middles)
    ends = np.where(pause, t[:-1] + usual / 2, middles)
    return np.append(t[0], begins), np.append(ends, t[-1])
