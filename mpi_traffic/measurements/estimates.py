"""What the readings of each station say of the road there, without any model."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.detectors import Measurements

KINDS = ("free speed", "capacity", "jam density")
FREE_QUANTILE, BUSY_QUANTILE, HEADROOM = 0.8, 0.99, 1.1
# In km/h. Slower traffic is in a queue, and queues grow backwards at about the second speed.
QUEUED, WAVE = 55.0, 20.0
USUAL_FREE_SPEED = 110.0  # It stands in for the unit where a case has none.


def first_values(found: Measurements, kind: str, km_per_hour: float | None) -> Reals:
    """One of the `KINDS` at each station. `km_per_hour` is that speed in the case's unit."""
    if kind == "free speed":
        return _along_road(found, _quantiles(found.speed, FREE_QUANTILE), "speed")
    if kind == "capacity":
        return _along_road(found, HEADROOM * _quantiles(found.flow, BUSY_QUANTILE), "flow")
    free = first_values(found, "free speed", km_per_hour)
    unit = km_per_hour or float(np.median(free)) / USUAL_FREE_SPEED
    density, speed, wave = found.density, found.speed, WAVE * unit
    queued = _quantiles(np.where(speed < QUEUED * unit, density * (1 + speed / wave), np.nan), 0.5)
    # Where no queue was seen, the same wave leads down from the capacity.
    unseen = HEADROOM * _quantiles(density * speed, BUSY_QUANTILE) * (1 / free + 1 / wave)
    return _along_road(found, np.where(queued > 0, queued, unseen), "density")


def mean_counts(found: Measurements) -> tuple[Reals, Reals]:
    """The places of the stations that count vehicles, and their mean flows.

    Neighbours are compared at the times that both have: a gap in the rush hour is no ramp.
    """
    counting = np.flatnonzero((found.flow > 0).any(axis=0))
    if len(counting) < 2:
        raise InputError("needs two stations that count vehicles in the fitted times; remove it")
    flows = found.flow[:, counting]
    means, shared = np.nanmean(flows, axis=0), ~np.isnan(flows[:, :-1] + flows[:, 1:])
    behind, ahead = (np.sum(side, axis=0, where=shared) for side in (flows[:, :-1], flows[:, 1:]))
    ratios = np.divide(ahead, behind, out=means[1:] / means[:-1], where=behind * ahead > 0)
    return found.x[counting], means[0] * np.cumprod(np.append(1.0, ratios))


def _quantiles(field: Reals, part: float) -> Reals:
    known = (column[~np.isnan(column)] for column in field.T)
    return np.array([np.quantile(values, part) if values.size else np.nan for values in known])


def _along_road(found: Measurements, values: Reals, quantity: str) -> Reals:
    """A station that says nothing takes its value from its neighbours."""
    if not (known := values > 0).any():
        raise InputError(f"finds no {quantity} in the fitted times; give numbers instead")
    return np.interp(found.x, found.x[known], values[known])
