"""Travel time and delay as the stations show them, worked out alike from data and from a model.

Each station stands for the road halfway to its neighbours.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.scores import Fields, Scorer, measured_fields, with_unit
from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.estimates import first_values
from mpi_traffic.measurements.series import Series

# As a part of the free speed: a station that reads 0 does not hold a vehicle for ever.
CRAWL = 0.01


class Journeys(NamedTuple):
    """For each measured row, in the case's units."""

    travel_time: Reals  # of a vehicle that sets out then; NaN if it is not out by the run's end
    delay: Reals  # vehicles × time, lost against each station's measured free speed


def journeys(case: Case, fields: Fields) -> Journeys:
    """The measurements must have a speed."""
    found, scales = case.measurements, case.scales
    assert found
    free = first_values(found, "free speed", None)
    widths = np.diff(np.concatenate([found.x[:1], (found.x[:-1] + found.x[1:]) / 2, found.x[-1:]]))
    travel_time, delay = np.full((2, len(found.t)), np.nan)
    for (_, rows), run in zip(found.runs, found.of_runs, strict=True):
        count = np.count_nonzero(run.intervals[1] <= case.time.end * (1 + 1e-9))
        t, rows = run.t[:count], slice(rows.start, rows.start + count)
        if not count:
            continue
        density, speed = fields["density"][rows], fields["speed"][rows]
        speed = np.where(density <= 0, free, speed)
        density, speed = _bridged(run, density), _bridged(run, speed).clip(CRAWL * free)
        now = t
        for width, at_station in zip(widths, speed.T / (scales.speed * scales.time), strict=True):
            now = now + width / np.interp(now, t, at_station)
        travel_time[rows] = np.where(now <= t[-1], now - t, np.nan)
        slowed = density / scales.density * (1 - speed / free).clip(0) @ widths
        delay[rows] = slowed * (run.intervals[1] - run.intervals[0])[:count]
    return Journeys(travel_time, delay)


def _bridged(run: Measurements, field: Reals) -> Reals:
    """Gaps are filled along time, and a dead station from its neighbours."""
    field = field.copy()
    for axis, lines in ((run.t[: len(field)], field.T), (run.x, field)):
        for k in np.flatnonzero(np.isnan(lines).any(axis=1)):
            if series := Series.bridging(axis, lines[k]):
                lines[k] = series.at(axis)
    return field


def journey_lines(case: Case, predictions: Sequence[tuple[str, Fields]]) -> list[str]:
    table = journey_table(case, predictions)
    return aligned(table) if table else []


def journey_table(case: Case, predictions: Sequence[tuple[str, Fields]]) -> list[list[str]]:
    """The measured beside the predicted, over the scored times."""
    found, scored = case.measurements, Scorer(case).rows
    assert found
    if not (scored.any() and (found.speed > 0).any()):
        return []
    days = sum(scored[run.rows].any() for run in found.runs)
    hours = case.hours
    delay = "delay" + " a day" * found.has_several_days + " (veh·h)" * bool(case.units)
    labels = (with_unit(case, label, "time") for label in ("travel time", "longest", "error"))
    table = [["from the stations", *labels, delay]]
    measured = journeys(case, measured_fields(case))
    for name, own in [("measured", measured), *((n, journeys(case, f)) for n, f in predictions)]:
        times, real = own.travel_time[scored], measured.travel_time[scored]
        both = ~np.isnan(times + real)  # The same trips, as a slow one may not be over.
        figures = [math.nan] * 3
        if both.any():
            figures = [times[both].mean(), times[both].max(), np.abs(times - real)[both].mean()]
        figures[2] = math.nan if own is measured else figures[2]
        figures.append(hours * np.nansum(own.delay[scored]) / days)
        table.append([f"  {name}", *("–" if math.isnan(f) else f"{f:.4g}" for f in figures)])
    return table
