"""Profiles of the vehicles on the output grid, identical on any number of ranks.

Bins need not line up with cells or ranks. Sums are first taken over each overlap of one cell
with one bin, which a single rank does in slot order, and then added up in a fixed order.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.errors import TrafficError
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.fleet import CELL, Fleet, Vehicles
from mpi_traffic.problem.particles import ParticleProblem

ROUND_OFF = 1e-9


class Sums(NamedTuple):
    """For each overlap of a cell with a bin."""

    bin: Reals
    vehicles: Reals
    speed: Reals
    squared_speed: Reals
    state: Reals
    invalid: Reals


class Moments:
    def __init__(self, problem: ParticleProblem) -> None:
        self._problem = problem
        self._add_up = Compiled(_add_up, Physics(**problem.driver.functions))

    def of(self, fleet: Fleet, team: Team, classes: slice) -> dict[str, Reals]:
        problem, carried = self._problem, self._problem.driver.state
        cells, bins = problem.grid.cells, problem.output_grid.cells
        rows = np.zeros((len(Sums._fields), cells + bins))
        sums, histogram = Sums(*rows), np.zeros((bins, problem.speed_bins), np.int64)
        low, high, _ = classes.indices(fleet.classes)
        firsts, stops = (fleet.edges[k :: fleet.classes][: fleet.cells] for k in (low, high))
        slots = np.column_stack([firsts, stops])
        self._add_up(fleet.vehicles, fleet.first_cell, slots, cells, sums, histogram)
        team.sum(rows)
        if sums.invalid.any():
            raise TrafficError(
                f"the interaction gave {sums.invalid.sum():.0f} vehicles a {carried} "
                "that is not allowed; keep speeds in [0, 1], and headways finite and not negative"
            )
        count, speed, squared_speed, state = (
            np.bincount(sums.bin.astype(int), amounts, bins)
            for amounts in (sums.vehicles, sums.speed, sums.squared_speed, sums.state)
        )
        density_of_one = problem.vehicle_mass / problem.output_grid.dx
        divisor = np.where(count > 0, count, np.nan)
        fields = {
            "density": count * density_of_one,
            "speed": speed / divisor,
            "speed_variance": np.maximum(squared_speed / divisor - (speed / divisor) ** 2, 0),
        }
        if carried == "headway":
            fields["headway"] = state / divisor
        if problem.speed_bins:
            fields["distribution"] = team.sum(histogram) * density_of_one * problem.speed_bins
        return fields


def _add_up(
    vehicles: Vehicles,
    first_cell: int,
    slots: Integers,
    cells_in_ring: int,
    sums: Sums,
    histogram: Integers,
) -> None:
    """`slots` has the first and the stop of those that count, for each cell."""
    bins, speed_bins = histogram.shape
    for local in range(len(slots)):
        cell = first_cell + local
        for slot in range(slots[local, 0], slots[local, 1]):
            position = cell + (vehicles.offset[slot] + 0.5) / CELL
            at = min(int(position * (bins / cells_in_ring)), bins - 1)
            state = vehicles.state[slot]
            speed = physics.speed(state)
            overlap = cell + at  # Both grow along the road, so no two overlaps share this.
            if not (-ROUND_OFF <= state < np.inf and speed <= 1.0 + ROUND_OFF):
                sums.invalid[overlap] += 1.0
                continue
            sums.bin[overlap] = at
            sums.vehicles[overlap] += 1.0
            sums.speed[overlap] += speed
            sums.squared_speed[overlap] += speed * speed
            sums.state[overlap] += state
            if speed_bins:
                histogram[at, min(int(speed * speed_bins), speed_bins - 1)] += 1
