"""From the [measured] table of a case to its measurements, and to the keys that they fill in."""

import math
import os
from pathlib import Path

from mpi_traffic.case import document, tables
from mpi_traffic.case.document import Document
from mpi_traffic.case.units import read_units
from mpi_traffic.errors import InputError
from mpi_traffic.measurements.detectors import Measurements, read_measurements


def find_file(name: str, directory: Path) -> Path:
    """The later places serve a name given with --set, and a copy of a bundled example."""
    places = [folder / name for folder in (directory, Path.cwd(), document.BUNDLED)]
    return next(filter(os.path.exists, places), places[0])


def measurements_of(given: Document, directory: Path, before: float = math.inf) -> Measurements:
    """Rows from the time `before` on are left unread."""
    table = tables.read_table(tables.Measured, given["measured"], "measured")
    units = None
    if "units" in given:
        top_speed = tables.read_table(tables.Model, given.get("model", {}), "model").top_speed
        stated, _ = read_units(tables.read_table(tables.Units, given["units"], "units"), top_speed)
        units = tables.as_dict(stated)
    path = find_file(table.file, directory)
    try:
        return read_measurements(path, units, table.skip, table.direction, before)
    except InputError as error:
        raise InputError(f"measured.file: {error}") from None


def filled_in(given: Document, directory: Path, found: Measurements) -> Document:
    """With the road and the span of the measurements, where the case leaves them out."""
    name = tables.read_table(tables.Measured, given["measured"], "measured").file
    road = {"start": float(found.x[0]), "end": float(found.x[-1]), "ends": "open"}
    return given | {
        "measured": given["measured"] | {"file": str(find_file(name, directory))},
        "road": road | given.get("road", {}),
        "time": {"end": float(found.t[-1])} | given.get("time", {}),
    }
