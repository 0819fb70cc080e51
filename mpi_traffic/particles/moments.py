"""Profiles of the vehicles on the output grid, identical on any number of ranks.

Bins need not line up with cells or ranks. Sums are first taken over each overlap of one cell
with one bin, which a single rank does in slot order, and then added up in a fixed order.
"""

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.case.case import Case
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.errors import TrafficError
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.fleet import CELL, Fleet, Vehicles

BIN, COUNT, SPEED, SQUARED_SPEED, STATE, INVALID = range(6)
ROUND_OFF = 1e-9


class Moments:
    def __init__(self, case: Case, parts: Physics) -> None:
        self._case = case
        self._add_up = Compiled(_add_up, parts)

    def of(self, fleet: Fleet, team: Team) -> dict[str, Reals]:
        case = self._case
        cells, bins = case.particle_grid.cells, case.output_grid.cells
        overlaps = np.zeros((cells + bins, INVALID + 1))
        histogram = np.zeros((bins, case.output.speed_bins or 0), np.int64)
        self._add_up(fleet.vehicles, fleet.first_cell, fleet.cells, cells, overlaps, histogram)
        team.sum(overlaps)
        if overlaps[:, INVALID].any():
            raise TrafficError(
                f"the interaction gave {overlaps[:, INVALID].sum():.0f} vehicles a {case.state} "
                "that is not allowed; keep speeds in [0, 1], and headways finite and not negative"
            )
        count, speed, squared_speed, state = (
            np.bincount(overlaps[:, BIN].astype(int), overlaps[:, column], bins)
            for column in (COUNT, SPEED, SQUARED_SPEED, STATE)
        )
        density_of_one = case.vehicle_mass / case.output_grid.dx
        divisor = np.where(count > 0, count, np.nan)
        fields = {
            "density": count * density_of_one,
            "speed": speed / divisor,
            "speed_variance": np.maximum(squared_speed / divisor - (speed / divisor) ** 2, 0),
        }
        if case.state == "headway":
            fields["headway"] = state / divisor
        if case.output.speed_bins:
            fields["distribution"] = team.sum(histogram) * density_of_one * case.output.speed_bins
        return fields


def _add_up(
    vehicles: Vehicles,
    first_cell: int,
    cells: int,
    cells_in_ring: int,
    overlaps: Reals,
    histogram: Integers,
) -> None:
    bins, speed_bins = histogram.shape
    for local in range(cells):
        cell = first_cell + local
        for slot in range(vehicles.edges[local], vehicles.edges[local + 1]):
            position = cell + (vehicles.offset[slot] + 0.5) / CELL
            at = min(int(position * (bins / cells_in_ring)), bins - 1)
            state = vehicles.state[slot]
            speed = physics.speed(state)
            sums = overlaps[cell + at]  # Both grow along the road, so no two overlaps share this.
            if not (-ROUND_OFF <= state < np.inf and speed <= 1.0 + ROUND_OFF):
                sums[INVALID] += 1.0
                continue
            sums[BIN] = at
            sums[COUNT] += 1.0
            sums[SPEED] += speed
            sums[SQUARED_SPEED] += speed * speed
            sums[STATE] += state
            if speed_bins:
                histogram[at, min(int(speed * speed_bins), speed_bins - 1)] += 1
