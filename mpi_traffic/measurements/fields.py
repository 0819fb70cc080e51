"""Density, speed and flow over times and stations: their gaps, and whether they can be true."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.readings import Readings, listed
from mpi_traffic.measurements.units import factor

# What loggers write for a dead detector, though these could also be measurements.
POSITIVE_MARKS = (255, 999, 999.9, 999.99, 9999, 9999.9, 65535, 99999)
MARK_STANDS_OUT_BY = 1.5
# In veh/km: 25 lanes at a standstill, and a road that is never more than all but empty.
DENSEST, EMPTIEST = 5000, 0.5
FLOW_MAY_DIFFER_BY = 1.5

Fields = dict[str, Reals]


def judged(readings: Readings) -> tuple[Fields, list[str]]:
    """All three fields in the case's units and for all lanes together, and notices."""
    given = {name: values.copy() for name, values in readings.values.items()}
    notices = _blank_marks(given, readings) + _judge_zeros(given, readings)
    found = _completed(given, readings)
    if len(readings.station) > len(readings.positions):
        notices += _sum_lanes(found, readings)
    if readings.conversion.units:
        _check_density(found["density"], readings, readings.conversion.units["density"])
    return found, notices


def _blank_marks(given: Fields, readings: Readings) -> list[str]:
    """A flow of 255 may be real, but not beside a speed of 255."""
    notices, dead = [], np.zeros(readings.lines.shape, bool)
    suspect = {name: np.isin(values, POSITIVE_MARKS) for name, values in given.items()}
    for name, values in given.items():
        largest = np.fmax.reduce(values, None, where=~suspect[name], initial=0)
        if (marked := suspect[name] & (values > MARK_STANDS_OUT_BY * largest)).any():
            notices.append(
                f"has {name} {values[marked][0]:g} on {readings.where(readings.lines[marked][0])}, "
                f"far above all real values; that and its like, {marked.sum():,} in all, count "
                "as gaps"
            )
        dead |= marked
    for name, values in given.items():
        values[dead & suspect[name]] = np.nan
    return notices


def _judge_zeros(given: Fields, readings: Readings) -> list[str]:
    """A detector that only ever reads 0 is dead. Elsewhere a row of zeros gets a notice."""
    alive = np.any([(field > 0).any(axis=0) for field in given.values()], axis=0)
    for field in given.values():
        field[:, ~alive] = np.nan
    zeros = np.all([field == 0 for field in given.values()], axis=0)
    if not zeros.any():
        return []
    return [
        f"has only zeros on {readings.first_line(zeros)} and its like, {zeros.sum():,} in all, "
        "read as times when no vehicle passed; leave the cells empty where the detector was dead"
    ]


def _sum_lanes(found: Fields, readings: Readings) -> list[str]:
    """A gap in one lane is a gap of the station, unless that lane never has a value."""
    firsts = np.flatnonzero(np.diff(readings.station, prepend=-1))
    dead = np.all([np.isnan(field).all(axis=0) for field in found.values()], axis=0)
    dead &= ~np.logical_and.reduceat(dead, firsts)[readings.station]
    for name in ("density", "flow"):
        found[name] = np.add.reduceat(np.where(dead, 0.0, found[name]), firsts, axis=1)
    with np.errstate(all="ignore"):
        unit = readings.conversion.flow_of_unit_density_and_speed
        speed = found["flow"] / (unit * found["density"])
    found["speed"] = np.where(np.isfinite(speed), speed, np.nan)
    places = listed(readings.positions[np.unique(readings.station[dead])])
    return [f"has a lane with only gaps or zeros, which adds nothing, at {places}"] * bool(places)


def _completed(given: Fields, readings: Readings) -> Fields:
    """In the case's units, with any one value that is missing taken from the other two."""
    lines, conversion = readings.lines, readings.conversion
    absent = np.full(lines.shape, np.nan)
    density, speed, flow = (
        given.get(name, absent) * conversion.factors.get(name, 1.0)
        for name in ("density", "speed", "flow")
    )
    unit = conversion.flow_of_unit_density_and_speed
    # A speed of 0 is a placeholder where no vehicle was seen, or where some passed but none stood.
    speed[(speed == 0) & ~(density > 0) & ((density == 0) | (flow >= 0))] = np.nan
    # A count of 0 is an empty road, unless a density says that vehicles stood there.
    density[(flow == 0) & np.isnan(density)] = 0.0
    with np.errstate(all="ignore"):
        product = np.where(density == 0, 0.0, unit * density * speed)
        _check_product(flow / product, readings)
        derived = {"density": flow / (unit * speed), "speed": flow / (unit * density)}
    fields = {"density": density, "speed": speed, "flow": flow}
    for name, values in (derived | {"flow": product}).items():
        np.copyto(fields[name], values, where=np.isnan(fields[name]) & np.isfinite(values))
    return fields


def _check_product(ratio: Reals, readings: Readings) -> None:
    known = np.isfinite(ratio) & (ratio > 0)
    if not known.any():
        return
    typical = np.quantile(ratio[known], 0.5, method="lower")
    if not 1 / FLOW_MAY_DIFFER_BY <= typical <= FLOW_MAY_DIFFER_BY:
        raise InputError(
            f"{readings.first_line(ratio == typical)}: flow is {typical:.3g} times density × "
            "speed, as is typical of the table; state the true units in measured.units"
        )


def _check_density(density: Reals, readings: Readings, unit: str) -> None:
    """Judged by most of the values: a derived density can be wild where the speed is near 0."""
    positive = density[density > 0]
    if not positive.size:
        return
    high = np.quantile(positive, 0.9, method="higher")
    per_km = high * factor(unit, "veh/km")
    if not EMPTIEST <= per_km <= DENSEST:
        raise InputError(
            f"{readings.first_line((density == high)[:, readings.station])}: a density of "
            f"{per_km:.3g} veh/km is far too {'high' if per_km > DENSEST else 'low'} for a "
            "road's busier moments; state the true units in measured.units"
        )
