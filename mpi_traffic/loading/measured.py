"""From the [measured] table of a case to its measurements, and to the keys that they fill in."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mpi_traffic.case import document, tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.case.measured_values import FRAME, is_frame
from mpi_traffic.case.units import read_units
from mpi_traffic.case.values import as_list
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading import suspicions
from mpi_traffic.measurements import estimates, patterns
from mpi_traffic.measurements.detectors import Measurements, read_measurements
from mpi_traffic.measurements.request import Request

TABLES_WITHIN = ("columns", "units", "stations", "keep", "drop")
FEWEST_FITTED_TIMES = 2


def find_file(name: str, directory: Path) -> Path:
    """The later places serve a name given with --set, and a copy of a bundled example."""
    places = [folder / name for folder in (directory, Path.cwd(), document.BUNDLED)]
    found = (place for place in places if any(map(os.path.exists, patterns.matches(str(place)))))
    return next(found, places[0])


def measured_table(given: Document, directory: Path) -> tables.Measured:
    """With the full paths of its files, so that it serves from any directory."""
    keys = {key: value for key, value in given["measured"].items() if "." not in key}
    for key, value in given["measured"].items():  # As from --set measured.units.speed=mph.
        outer, dot, inner = key.partition(".")
        if dot and outer in TABLES_WITHIN and isinstance(keys.get(outer, {}), Mapping):
            keys[outer] = {**keys.get(outer, {}), inner: value}
        elif dot:
            keys[key] = value
    table = tables.read_table(tables.Measured, keys, "measured")

    def full(name: str) -> str:
        return name if name == FRAME else str(find_file(name, directory.absolute()))

    try:
        file = full(table.file) if isinstance(table.file, str) else tuple(map(full, table.file))
    except InputError as error:
        raise InputError(f"measured.file: {error}") from None
    stations = full(table.stations) if isinstance(table.stations, str) else table.stations
    return replace(table, file=file, stations=stations)


def measurements_of(given: Document, directory: Path) -> Measurements:
    table, frame = measured_table(given, directory), given["measured"]["file"]
    if table.file == FRAME and not is_frame(frame):
        raise refusal("measured.file", FRAME, "stands for data from Python; give them again")
    units = None
    if "units" in given:
        top_speed = tables.read_table(tables.Model, given.get("model", {}), "model").top_speed
        stated, _ = read_units(tables.read_table(tables.Units, given["units"], "units"), top_speed)
        units = tables.as_dict(stated)
    request = Request(
        files=[frame] if is_frame(frame) else as_list(table.file),
        case_units=units,
        columns=_by_column(table.columns),
        units=_by_column(table.units),
        date_format=table.date_format,
        time_format=table.time_format,
        timezone=table.timezone,
        stations=table.stations,
        keep=table.keep or {},
        drop=table.drop or {},
        lanes=table.lanes,
        between=table.between,
        skip=table.skip,
        direction=table.direction,
        since=table.since,
        to=table.to,
        hours=table.hours,
        daily=table.daily,
    )
    try:
        found = read_measurements(request)
    except InputError as error:
        raise InputError(f"measured.file: {error}") from None
    return with_fitted_stations(_with_suspicions(found), _first_scored(table, found))


def with_fitted_stations(found: Measurements, until: float) -> Measurements:
    """The times from `until` on have no say in which stations count as observed."""
    times = int(found.t.searchsorted(until))
    if times < FEWEST_FITTED_TIMES or not (found.readings and found.readings.unobserved.any()):
        return found
    return _with_suspicions(found.with_stations_of(times))


def _with_suspicions(found: Measurements) -> Measurements:
    assert found.readings
    doubts = suspicions.notices(found, found.readings.conversion.units)
    return replace(found, notices=(*found.notices, *doubts))


def _by_column(given: Mapping[str, str] | None) -> dict[str, str]:
    return {"time" if name == "t" else name: text for name, text in (given or {}).items()}


def filled_in(given: Document, directory: Path, found: Measurements) -> Document:
    """With the road and the span of the measurements, where the case leaves them out."""
    road = {"start": float(found.x[0]), "end": float(found.x[-1]), "ends": "open"}
    table = measured_table(given, directory)
    if table.ramps == "counts":
        fitted = fitted_times(given, directory, found)
        x, counts = values.read("measured.ramps", "counts", lambda _: estimates.mean_counts(fitted))
        table = replace(table, ramps={"x": tuple(x.tolist()), "counts": tuple(counts.tolist())})
    if isinstance(table.score_from, str):
        table = replace(table, score_from=max(_first_scored(table, found), 0.0))
    longest = max(float(run.t[-1]) for run in found.of_runs)
    return given | {
        "measured": tables.as_dict(table),
        "road": road | given.get("road", {}),
        "time": {"end": longest} | given.get("time", {}),
    }


def fitted_times(given: Document, directory: Path, found: Measurements) -> Measurements:
    """What first values and count ratios are read off: all before `score_from`, if that is set."""
    table = measured_table(given, directory)
    if not table.score_from:
        return found
    until = _first_scored(table, found)
    if found.t.searchsorted(until) < FEWEST_FITTED_TIMES:
        complaint = "leaves no earlier times to read counts or first values off; make it later"
        raise refusal("measured.score_from", table.score_from, complaint)
    return found.before(until)


def _first_scored(table: tables.Measured, found: Measurements) -> float:
    if isinstance(table.score_from, str):
        return values.read("measured.score_from", table.score_from, found.time_of)
    return table.score_from or 0.0
