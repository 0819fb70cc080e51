"""A station's series along time, with its gaps bridged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpi_traffic.arrays import Reals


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
