"""What the scheme for `arz-cell` solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.problem.cell_pressure import lag
from mpi_traffic.problem.kernel import LookAhead
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.problem.region import given_traffic

POINTS = 1025
# Slower traffic counts as this slow, since ∫du/c has no value at u = 0.
CRAWL = 1e-9
# For Ψ′, as a part of the longest headway.
STEP = 1e-6
BISECTIONS = 60


@dataclass(frozen=True)
class CellProblem(MacroProblem):
    kernel: LookAhead
    lam: float
    epsilon: float

    @cached_property
    def speeds(self) -> Reals:
        """Rising through the range that is given, which no wave leaves."""
        given = given_traffic(self.road, self.driver)[1]
        slowest, fastest = max(given.min(), CRAWL), max(given.max(), CRAWL)
        spaced = (space(slowest, fastest, POINTS) for space in (np.linspace, np.geomspace))
        return np.union1d(*spaced)

    @cached_property
    def kappa(self) -> Reals:
        """At each of `speeds`."""
        per_meeting = self.kernel.eta / self.epsilon
        if self.driver.psi is None:
            return np.full_like(self.speeds, self.lam * per_meeting)
        headways = self._headways()
        step = STEP * max(headways.max(), STEP)
        low, high = (headways - step).clip(0), headways + step
        rise = self.driver.psi.at(high, self.lam) - self.driver.psi.at(low, self.lam)
        return np.nan_to_num(rise / (high - low)) * per_meeting / self.lam

    @cached_property
    def lags(self) -> Reals:
        """c at each of `speeds`. It is 0 where Ψ does not rise."""
        return lag(self.kernel, self.kappa, self.speeds)

    def thinnest_pile(self, time: float) -> float:
        """The width by then of the traffic that a given jump in speed packs e-fold or more."""
        data, per_lag = self.road.initial, 1 / self.lags.clip(CRAWL)
        speeds = self.driver.speed(data.state[data.density > 0])
        speeds = speeds if self.road.is_open else np.append(speeds, speeds[:1])
        rises = np.diff(self.speeds) * 0.5 * (per_lag[1:] + per_lag[:-1])
        packing = -np.diff(np.interp(speeds, self.speeds, np.append(0, rises.cumsum())))
        drop, thinning = -np.diff(speeds)[packing >= 1], np.exp(-packing[packing >= 1])
        return float((time * drop * thinning / (1 - thinning)).min(initial=np.inf))

    def _headways(self) -> Reals:
        """The shortest that give each of `speeds`."""
        top = self.road.initial.state.max() or 1.0
        while top < 1e100 and self.driver.speed(np.array(top)) < self.speeds[-1]:
            top *= 2
        low, high = np.zeros_like(self.speeds), np.full_like(self.speeds, top)
        for _ in range(BISECTIONS):
            middle = 0.5 * (low + high)
            too_slow = self.driver.speed(middle) < self.speeds
            low, high = np.where(too_slow, middle, low), np.where(too_slow, high, middle)
        return high
