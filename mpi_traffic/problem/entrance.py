"""The speed at which vehicles enter. They have seen the road ahead, so a jam throttles them."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End, Traffic
from mpi_traffic.problem.particles import Meetings
from mpi_traffic.problem.state import Driver

NOBODY = 1e-12  # a mean density


class Approach:
    """`densities` and `loads` are those of the first cells, one for each of the `weights`."""

    def __init__(self, end: End, driver: Driver, meetings: Meetings, grid: Grid) -> None:
        self.end, self._driver, self._slope = end, driver, meetings.pressure_slope
        self._follows_speed_law = meetings.rule.meets_density
        self.weights, self._tail_weights = (
            meetings.look_ahead.weights(grid.dx, of_tail).sum(axis=0) for of_tail in (False, True)
        )
        self._places = grid.start + (np.arange(len(self.weights)) + 0.5) * grid.dx

    def traffic(self, time: float, is_waiting: bool) -> Traffic:
        """Followers who have waited start from a queue."""
        return self.end.at(time, is_waiting and not self._follows_speed_law)

    def density(self, given: Traffic, time: float) -> float:
        """Times their speed, it is what the road can take of them."""
        return self.end.at(time, True).density if self._follows_speed_law else given.density

    def asked_speed(
        self, given: Traffic, densities: Reals, loads: Reals, by_vehicles: bool, time: float
    ) -> float:
        """Of those who take their speed from V. A cell may count `by_vehicles` that it holds."""
        weights = self.weights * densities if by_vehicles else self.weights
        weights = weights if weights.sum() > NOBODY else self.weights
        speeds = np.nan_to_num(self._driver.V.at(loads, self._places, time))
        asked = float((weights * speeds).sum() / weights.sum())
        if self.end.state is None:
            return asked
        unhindered = float(self.end.V.at(given.density, time))
        return given.state * (asked / unhindered if asked < unhindered else 1)

    def followers_speed(self, given: Traffic, densities: Reals, own: float, ahead: float) -> float:
        """That which keeps ARZ's w, as far as following the speed `ahead` can bring it about."""
        excess = float((self._tail_weights * densities).sum() - given.density)
        return sorted([own, ahead, own - self._slope * excess])[1]
