"""From rows to arrays over times and detectors, for the stations and times that a case chooses."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mpi_traffic import limits
from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements import stated
from mpi_traffic.measurements.clock import Times, read_times
from mpi_traffic.measurements.days import DAY, parse_moment
from mpi_traffic.measurements.header import line_to_add
from mpi_traffic.measurements.readings import (
    LINES_OF_A_TABLE,
    MOST_LISTED,
    QUANTITIES,
    Readings,
    check_enough,
    listed,
)
from mpi_traffic.measurements.request import Request
from mpi_traffic.measurements.rows import Rows

# What loggers write for a dead detector.
NEGATIVE_MARKS = (-1, -9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
# Stations that share no times would make the arrays far larger than the file.
MOST_CELLS_PER_ROW, SMALL_GRID = 10, 10_000


def gridded(rows: Rows, request: Request, name: str) -> Readings:
    frame, header, remarks = rows.frame, rows.headers[0], list(rows.remarks)
    quantities = _quantities(rows, request)
    station, positions = pd.factorize(frame["x"], sort=True)
    positions = positions.to_numpy()
    lane, lanes = (
        pd.factorize(frame["lane"], use_na_sentinel=False) if "lane" in frame else (0, [0])
    )
    detector = station * len(lanes) + lane
    table = frame.index.to_numpy() // LINES_OF_A_TABLE
    unit = rows.columns["time"].unit if "time" in rows.columns else ""
    in_own_table = detector * len(rows.headers) + table
    times = read_times(frame, in_own_table, unit, rows.numbers[0], request, rows.where)
    rows.numbers[0].refuse_doubt()
    times, chosen = _chosen_times(times, request)
    moments, first = np.unique(times.moments[chosen], return_index=True)
    spelling, used = np.flatnonzero(chosen)[first], chosen[times.of_row]

    kept = _not_skipped(positions, request) & (np.bincount(station, used) > 0)
    unseen = _unobserved(frame)
    if "observed" in request.columns:
        frame = frame.assign(**{name: frame[name].mask(unseen) for name in quantities})
    elif (unseen := unseen & used & kept[station]).any():
        remarks.append(
            f"has {unseen.sum():,} rows that are mostly not observed but are read as measured, at "
            f"{listed(positions[np.unique(station[unseen])])}; they are gaps with `observed`. "
            + line_to_add("columns", {**request.columns, "observed": rows.columns["observed"].cell})
        )
    check_enough(positions, kept, remarks)
    if not (used := used & kept[station]).all():
        frame, detector, table = frame[used], detector[used], table[used]
    column, detectors = pd.factorize(detector, sort=True)
    shape = (len(moments), len(detectors))
    if np.prod(shape) > max(
        SMALL_GRID, min(MOST_CELLS_PER_ROW * len(frame), limits.DETECTOR_CELLS)
    ):
        raise InputError(
            f"{len(frame):,} rows are too few for {shape[1]:,} positions at {shape[0]:,} times; "
            "average the data over fixed stations and over intervals that they all share"
        )
    cell = np.searchsorted(moments, times.moments)[times.of_row[used]] * shape[1] + column
    lines, values = np.zeros(shape, np.int64), {}
    lines.flat[cell] = frame.index
    unobserved = np.zeros(shape, bool)
    unobserved.flat[cell[unseen[used]]] = "observed" in request.columns
    for quantity in quantities:
        own = np.array([quantity in each.names for each in rows.headers])[table]
        values[quantity] = _field(quantity, frame[own], cell[own], shape, rows)

    columns = {n: c for n, c in rows.columns.items() if n != "observed" or n in request.columns}
    units = {name: source.unit for name, source in columns.items() if name in stated.KINDS}
    has_lanes = len(detectors) > kept.sum()
    remarks += _lanes(units, [*lanes] if has_lanes else [], request)
    remarks += _assumed_direction(lines, rows) if request.direction is None else []
    names = frame.groupby("x")["station"].unique() if "station" in frame else []
    return Readings(
        name=name,
        values=values,
        lines=lines,
        unobserved=unobserved,
        where=rows.where,
        station=np.unique(detectors // len(lanes), return_inverse=True)[1],
        positions=positions[kept],
        span=(positions[0], positions[-1]),
        names=tuple(" ".join(map(str, each)) for each in names),
        times=moments - moments[0],
        start=times.texts.iloc[spelling[0]] if times.calendar else None,
        origin=0.0 if times.calendar else float(moments[0]),
        calendar=times.calendar and times.calendar.part(spelling),
        columns=columns,
        conversion=stated.conversion(units, header, bool(times.calendar), request),
        is_falling=request.direction == "falling",
        is_daily=request.daily,
        notices=(*rows.notices, *(f"{name} {remark}" for remark in remarks)),
    )


def _quantities(rows: Rows, request: Request) -> list[str]:
    frame, header = rows.frame, rows.headers[0]
    if frame.empty and (request.between or request.stations or request.keep or request.drop):
        complaint = "no rows are left; check measured.between, stations, keep and drop"
        raise InputError(". It ".join([complaint, *rows.remarks]))
    if frame.empty:
        raise InputError(f"line {header.line}: no rows follow; give one per station and time")
    given = [name for name in QUANTITIES if name in frame]
    if len(given) < 2:
        raise InputError(
            f"only {given[0]} is given; add the files of another of density, speed and flow, or "
            f"name its column in measured.columns. {header.listing}"
        )
    empty = [name for name in given if frame[name].isna().all()]
    if len(given) - len(empty) < 2:
        raise InputError(f"line {header.line}: {empty[0]} has no values below; fill them in")
    return given


def _chosen_times(times: Times, request: Request) -> tuple[Times, np.ndarray]:
    calendar, chosen = times.calendar, np.ones(len(times.moments), bool)
    for key, value in (
        ("hours", request.hours),
        ("daily", request.daily),
        ("timezone", request.timezone),
    ):
        if value and not calendar:
            complaint = "needs clock times, but the file counts in numbers; remove it"
            raise refusal(f"measured.{key}", value, f"{complaint}, or set measured.time_format")
    if calendar and request.hours:
        begin, end = (parse_moment(text)[1] or 0.0 for text in request.hours)
        chosen = (calendar.clock - begin) % DAY <= end - begin + DAY * (end < begin)
        calendar = replace(calendar, day_begins=begin * (end < begin))
    for key, limit, sign in (("measured.from", request.since, 1), ("measured.to", request.to, -1)):
        if limit is None:
            continue
        if isinstance(limit, str) != bool(calendar):
            example = f"is not of the kind of the file's times, such as {times.texts.iloc[0]!r}"
            raise refusal(key, limit, f"{example}; give a {'time' if calendar else 'number'}")
        try:
            bound = calendar.seconds(str(limit), sign < 0) if calendar else float(limit)
        except InputError as error:
            raise refusal(key, limit, str(error)) from None
        chosen &= sign * ((calendar.clock if calendar else times.moments) - bound) >= 0
    if not chosen.all() and len(np.unique(times.moments[chosen])) < 2:
        first, last = times.texts.iloc[[times.moments.argmin(), times.moments.argmax()]]
        raise InputError(
            "measured.from, to and hours leave fewer than two times; "
            f"choose among those from {first} to {last}"
        )
    return times._replace(calendar=calendar), chosen


def _not_skipped(positions: Reals, request: Request) -> np.ndarray:
    kept, between = np.ones(len(positions), bool), request.between or (-np.inf, np.inf)
    for position in (x for x in request.skip if min(between) <= x <= max(between)):
        distances = np.abs(positions - position)
        if not distances.min() <= 1e-9 * abs(position):
            nearest = np.sort(positions[np.argsort(distances)[:MOST_LISTED]])
            raise InputError(
                f"no station is at {position:.12g}, which measured.skip lists; give positions as "
                f"the file has them, such as {listed(nearest)}"
            )
        kept[np.argmin(distances)] = False
    return kept


def _unobserved(frame: pd.DataFrame) -> np.ndarray:
    """The column is in per cent if any value is above 1."""
    if "observed" not in frame:
        return np.zeros(len(frame), bool)
    return (frame["observed"] < (50 if frame["observed"].max() > 1 else 0.5)).to_numpy()


def _field(
    name: str, frame: pd.DataFrame, cell: Integers, shape: tuple[int, int], rows: Rows
) -> Reals:
    values = frame[name].to_numpy()
    if (values < 0).any():
        values = np.where(np.isin(values, NEGATIVE_MARKS), np.nan, values)
    if (negative := values < 0).any():
        raise InputError(
            f"{rows.where(frame.index[negative][0])}: {name} {values[negative][0]:g} is negative; "
            "correct it, or leave it empty if the detector was dead"
        )
    field = np.full(shape, np.nan)
    field.flat[cell] = values
    stored = field.flat[cell]
    if (differs := (stored != values) & ~(np.isnan(stored) & np.isnan(values))).any():
        row = np.argmax(differs)
        pair = frame.iloc[[row, np.flatnonzero(cell == cell[row])[-1]]]
        first, second = map(rows.where, pair.index)
        if "station" in pair and pair["station"].nunique() > 1:
            one, other = pair["station"]
            raise InputError(
                f"{second}: the stations {listed([one])} and {listed([other])} are both at "
                f"{pair['x'].iloc[0]:.12g}; choose a direction with measured.keep, name the "
                "column lane if they are lanes, or leave one out. "
                + line_to_add("drop", {"station": other[:100]})
            )
        raise InputError(
            f"{second}: repeats the position and time of {first} with another {name}; name the "
            "column of lanes or stations in measured.columns, choose rows with measured.keep, or "
            f"give the times their dates and measured.timezone. {rows.headers[0].listing}"
        )
    return field


def _lanes(units: dict[str, str], summed: list[str], request: Request) -> list[str]:
    per_lane = [unit for unit in units.values() if stated.is_per_lane(unit)]
    if summed and request.lanes:
        raise refusal("measured.lanes", request.lanes, "would multiply a sum of lanes; remove it")
    if summed:
        names = listed(sorted(map(str, summed)))
        remark = f"has the lanes {names}, which are summed; choose with measured.keep if need be"
        return [remark] * ("lane" not in request.columns)
    if request.lanes and not per_lane:
        return [
            f"states no unit per lane, yet measured.lanes multiplies it by {request.lanes:g}; "
            'confirm that with a unit such as "veh/h/lane" in measured.units'
        ]
    if per_lane and not request.lanes:
        return [f"is in {per_lane[0]}, so one lane is modelled; set measured.lanes for them all"]
    return []


def _assumed_direction(lines: Integers, rows: Rows) -> list[str]:
    """Nothing in the numbers proves a direction: waves travel both ways."""
    steps = np.diff(lines, axis=1)[(lines[:, 1:] > 0) & (lines[:, :-1] > 0)]
    if steps.size and (steps < 0).all():
        raise InputError(
            f"{rows.where(lines[lines > 0].min())}: the stations are listed with falling "
            'positions; set measured.direction to "falling" if traffic goes that way, or else to '
            '"rising"'
        )
    return [
        "is read with traffic going towards rising positions; "
        'set measured.direction to "rising" to confirm that, or to "falling"'
    ]
