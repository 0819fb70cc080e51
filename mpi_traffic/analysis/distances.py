"""Distances between profiles on one road, and the noise level to hold them against."""

import math
from collections.abc import Mapping

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.io.layout import Distances


def averaged(values: Reals, cells: int) -> Reals:
    """Cell averages on another uniform grid of the same road, with the integral kept."""
    source = len(values)
    # In units of 1/(source × cells) of the road, the edges of both grids are whole numbers.
    edges = np.sort(np.concatenate([np.arange(source + 1) * cells, np.arange(1, cells) * source]))
    amounts = values[edges[:-1] // cells] * np.diff(edges)
    return np.bincount(edges[:-1] // source, amounts, cells) / source


def averaged_speed(density: Reals, speed: Reals, cells: int) -> Reals:
    """The mean speed of the vehicles in each new cell; NaN where there are none."""
    weight = np.where(np.isnan(speed), 0.0, density)
    mass = averaged(weight, cells)
    return averaged(weight * np.nan_to_num(speed), cells) / np.where(mass > 0, mass, np.nan)


def l1(density: Reals, other: Reals, length: float) -> float:
    """∫|ρ − other| dx on the grid of the first."""
    return float(np.abs(density - averaged(other, len(density))).mean() * length)


def noise_level(density: Reals, length: float, vehicles: int) -> float:
    """The expected L1 error of so many independent vehicles: √(2/π) (M/N) Σ√nₖ."""
    masses = density * length / len(density)
    return float(math.sqrt(2 / math.pi * masses.sum() / max(vehicles, 1)) * np.sqrt(masses).sum())


def compare(
    particles: Mapping[str, Reals], model: Mapping[str, Reals], length: float, vehicles: int
) -> Distances:
    """On the grid of the particles' profiles."""
    density = particles["density"]
    model_speed = averaged_speed(model["density"], model["speed"], len(density))
    weighted = density * np.abs(particles["speed"] - model_speed)
    return Distances(
        l1(density, model["density"], length),
        float(np.nansum(weighted) * length / len(density)),
        noise_level(density, length, vehicles),
    )
