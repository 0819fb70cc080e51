"""A value that varies along x or t, given at some places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mpi_traffic.arrays import Reals


@dataclass(frozen=True, eq=False)
class Lookup:
    """Each value holds from its place on, or leads to the next. Beyond the ends it stays level."""

    places: Reals  # rising
    values: Reals
    is_linear: bool

    def at(self, place: ArrayLike) -> Reals:
        if self.is_linear:
            return np.interp(np.asarray(place, float), self.places, self.values)
        return self.values[self.places[1:].searchsorted(np.asarray(place, float), "right")]

    @cached_property
    def packed(self) -> Reals:
        """For `compiled/lookup.py`. Even buckets spare most of the search for a place."""
        places, count = self.places, len(self.places)
        per_bucket = count / (places[-1] - places[0] or 1.0)
        buckets = ((places - places[0]) * per_bucket).astype(np.int64)
        firsts = (buckets.searchsorted(np.arange(count + 2)) - 1).clip(0)
        slopes = np.append(np.diff(self.values) / np.diff(places) * self.is_linear, 0)
        return np.concatenate([[count, per_bucket], places, self.values, slopes, firsts])
