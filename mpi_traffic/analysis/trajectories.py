"""The paths of imagined vehicles through the snapshots of an open road."""

import itertools
import math

import numpy as np

from mpi_traffic.arrays import Reals

LEAST_POINTS = 1000  # in time, so that a path bends within a snapshot too
# As a part of the highest speed. It stands in for 0, at which a cell would take for ever.
CRAWL = 1e-7


def edges_around(centres: Reals) -> Reals:
    """Of the spans in which each is the nearest, from the first to the last."""
    return np.concatenate([centres[:1], 0.5 * (centres[:-1] + centres[1:]), centres[-1:]])


def even_starts(
    times: Reals, edges: Reals, density: Reals, speed: Reals, count: int
) -> tuple[Reals, Reals]:
    """The times and places of vehicles that have equally many others between them.

    So paths crowd where traffic does. Some are on the road at the start, and the rest enter.
    """
    spans = edges_around(times)
    inflow = density[:, 0] * np.nan_to_num(speed[:, 0])
    masses = np.concatenate([[0], (density[0] * np.diff(edges))[::-1], inflow * np.diff(spans)])
    ahead = np.cumsum(masses.clip(0))
    chosen = (np.arange(count if ahead[-1] else 0) + 0.5) * ahead[-1] / count
    when = np.concatenate([np.full(len(edges), times[0]), spans[1:]])
    where = np.concatenate([edges[::-1], np.full(len(times), edges[0])])
    return np.interp(chosen, ahead, when), np.interp(chosen, ahead, where)


def paths(
    times: Reals, edges: Reals, speed: Reals, starts: tuple[Reals, Reals]
) -> tuple[Reals, Reals]:
    """Times and places by [point, vehicle]. A vehicle moves as the nearest snapshot says.

    `speed` is by [time, cell], in the units of the other two, and NaN where the road is empty.
    """
    begins, places = starts
    crawl = CRAWL * (np.nan_to_num(speed).max() or 1.0)
    points, parts = [(begins, places)], math.ceil(LEAST_POINTS / len(times))
    for k, span in enumerate(itertools.pairwise(edges_around(times))):
        row = _without_gaps(speed[k], speed[min(k + 1, len(times) - 1)]).clip(crawl)
        needed = np.append(0, np.cumsum(np.diff(edges) / row))  # to get to each edge
        covered, since = np.interp(places, edges, needed), np.maximum(begins, span[0])
        for time in np.linspace(*span, parts + 1)[1:]:
            driven = np.minimum((time - since).clip(0), needed[-1] - covered)
            places = np.interp(covered + driven, needed, edges)
            points.append((since + driven, places))
    when, where = np.array(points).transpose(1, 0, 2)
    has_left = np.maximum.accumulate(where >= edges[-1] - 1e-9 * np.ptp(edges))
    where[1:][has_left[:-1]] = np.nan
    return when, where


def _without_gaps(speed: Reals, next_speed: Reals) -> Reals:
    """In a cell that is empty in this snapshot and the next, a vehicle keeps its speed."""
    speed = np.where(np.isnan(speed), next_speed, speed)
    is_known = ~np.isnan(speed)
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(speed)), is_known.argmax()))
    return np.nan_to_num(speed[last_known])
