"""Density, speed and flow over times and stations: their gaps, and whether they can be true."""

import numpy as np

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.readings import Readings
from mpi_traffic.measurements.stated import Conversion
from mpi_traffic.measurements.units import factor

# What loggers write for a dead detector. The positive ones could also be measurements.
NEGATIVE_MARKS = (-1, -9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
POSITIVE_MARKS = (255, 999, 999.9, 999.99, 9999, 9999.9, 65535, 99999)
MARK_STANDS_OUT_BY = 1.5
# In veh/km: 25 lanes at a standstill, and a road that is never more than all but empty.
DENSEST, EMPTIEST = 5000, 0.5
FLOW_MAY_DIFFER_BY = 1.5

Fields = dict[str, Reals]


def gridded(readings: Readings, kept: Integers) -> tuple[Fields, Integers, list[str]]:
    """For the kept stations: the values, the line of each (or 0), and notices."""
    column = np.full(len(readings.positions), -1)
    column[kept] = np.arange(len(kept))
    rows = column[readings.station] >= 0
    cell = readings.time[rows] * len(kept) + column[readings.station[rows]]
    shape, lines = (len(readings.times), len(kept)), readings.lines[rows]
    line_of_cell = np.zeros(shape, np.int64)
    line_of_cell.flat[cell] = lines
    columns = {name: values[rows] + 0.0 for name, values in readings.values.items()}
    fields, notices = {}, _blank_marks(columns, lines)
    for name, values in columns.items():
        fields[name] = np.full(shape, np.nan)
        fields[name].flat[cell] = values
        stored = fields[name].flat[cell]
        if (differs := (stored != values) & ~(np.isnan(stored) & np.isnan(values))).any():
            row = np.argmax(differs)
            first, second = sorted((lines[row], line_of_cell.flat[cell[row]]))
            raise InputError(
                f"line {second}: repeats the position and time of line {first} with another "
                f"{name}; keep one row, sum the lanes, or give the times their dates and zones"
            )
    return fields, line_of_cell, notices


def _blank_marks(columns: Fields, lines: Integers) -> list[str]:
    """A flow of 255 may be real, but not beside a speed of 255."""
    notices, dead = [], np.zeros(len(lines), bool)
    for name, values in columns.items():
        _blank_negative_marks(name, values, lines)
        largest = np.nanmax(values, where=~np.isin(values, POSITIVE_MARKS), initial=0)
        marked = np.isin(values, POSITIVE_MARKS) & (values > MARK_STANDS_OUT_BY * largest)
        if marked.any():
            row = np.argmax(marked)
            notices.append(
                f"has {name} {values[row]:g} on line {lines[row]}, far above all real values; "
                f"that and its like, {marked.sum():,} in all, count as gaps"
            )
        dead |= marked
    for values in columns.values():
        values[dead & np.isin(values, POSITIVE_MARKS)] = np.nan
    return notices


def _blank_negative_marks(name: str, values: Reals, lines: Integers) -> None:
    values[np.isin(values, NEGATIVE_MARKS)] = np.nan
    if (negative := values < 0).any():
        row = np.argmax(negative)
        raise InputError(
            f"line {lines[row]}: {name} {values[row]:g} is negative; correct it, "
            "or leave it empty if the detector was dead"
        )


def judge_zeros(fields: Fields, lines: Integers) -> list[str]:
    """A station that only ever reads 0 is dead. Elsewhere a row of zeros gets a notice."""
    alive = np.any([(field > 0).any(axis=0) for field in fields.values()], axis=0)
    for field in fields.values():
        field[:, ~alive] = np.nan
    zeros = np.all([field == 0 for field in fields.values()], axis=0)
    if not zeros.any():
        return []
    return [
        f"has only zeros on line {lines[zeros].min()} and its like, {zeros.sum():,} in all, read "
        "as times when no vehicle passed; leave the cells empty where the detector was dead"
    ]


def completed(given: Fields, lines: Integers, conversion: Conversion) -> Fields:
    """In the case's units, with any one value that is missing taken from the other two."""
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
        _check_product(flow / product, lines)
        derived = {"density": flow / (unit * speed), "speed": flow / (unit * density)}
    fields = {"density": density, "speed": speed, "flow": flow}
    for name, values in (derived | {"flow": product}).items():
        np.copyto(fields[name], values, where=np.isnan(fields[name]) & np.isfinite(values))
    if conversion.units:
        _check_density(density, lines, conversion.units["density"])
    return fields


def _check_product(ratio: Reals, lines: Integers) -> None:
    known = np.isfinite(ratio) & (ratio > 0)
    if not known.any():
        return
    typical = np.quantile(ratio[known], 0.5, method="lower")
    if not 1 / FLOW_MAY_DIFFER_BY <= typical <= FLOW_MAY_DIFFER_BY:
        raise InputError(
            f"line {lines[ratio == typical].min()}: flow is {typical:.3g} times density × speed, "
            "as is typical of the table; state the true units in the header, or remove a column"
        )


def _check_density(density: Reals, lines: Integers, unit: str) -> None:
    """Judged by most of the values: a derived density can be wild where the speed is near 0."""
    positive = density[density > 0]
    if not positive.size:
        return
    high = np.quantile(positive, 0.9, method="higher")
    per_km = high * factor(unit, "veh/km")
    if not EMPTIEST <= per_km <= DENSEST:
        raise InputError(
            f"line {lines[density == high].min()}: a density of {per_km:.3g} veh/km is far too "
            f"{'high' if per_km > DENSEST else 'low'} for a road's busier moments; "
            "state the true units in the header, as in density (veh/km)"
        )
