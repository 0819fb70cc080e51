"""One column of a table, along its times or its positions: the values of a parameter."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.measurements import stated
from mpi_traffic.measurements.request import Request


class Column(NamedTuple):
    variable: Literal["t", "x"]
    places: Reals  # rising, in the case's units; from 0 if they were clock times or dates
    values: Reals  # as the file has them
    unit: str  # of the values, if the header states one
    notices: tuple[str, ...]


def read_column(path: Path | str, column: str, units: Mapping[str, str] | None) -> Column:
    """`units` gives the case's "length" and "time", if it has any."""
    from mpi_traffic.measurements import clock, numbers, rows, sources  # pandas is slow to import.

    vocabulary = replace(
        rows.VOCABULARY,
        suffices=lambda names: "value" in names and bool({"x", "time", "date"} & set(names)),
        needs=f"{column[:100]!r} and t or x",
        declared={"value": column},
    )
    table = sources.only_table(
        Path(path), vocabulary, limits.PROFILE_FILE_BYTES, limits.PROFILE_ROWS
    )
    header, request = table.header, Request([path], units)
    with table.blamed():
        frame = table.rows(["x", "date", "time", "value"])
        reader, axis = numbers.NumberReader(header.delimiter), "x" if "x" in frame else "time"
        if axis == "x" and len(frame.columns) > 2:
            raise InputError(f"line {header.line}: there is both a t and an x; keep one of them")
        if frame.empty:
            raise InputError(f"line {header.line}: no rows follow; give at least one")
        values = reader.read(repr(column[:100]), frame["value"])
        unit, is_clock = stated.stated_units(header, request).get(axis, ""), False
        if axis == "x":
            places = reader.read("x", frame["x"])
        else:
            alone = np.zeros(len(frame), np.int64)
            times = clock.read_times(frame, alone, unit, reader, request, "line {}".format)
            places, is_clock = times.moments[times.of_row], bool(times.calendar)
        reader.refuse_doubt()
        if (falls := np.diff(places) <= 0).any():
            line = frame.index[1:][falls][0]
            raise InputError(
                f"line {line}: {axis} does not rise; sort the rows, one for each {axis}"
            )
        if is_clock and not units:
            raise InputError("clock times need units to be converted to; add [units] to the case")
        if is_clock:
            places, unit = places - places[0], "s"
        if unit and units:
            places = places * stated.column_factor(axis, unit, units, header)
    unconverted = f"{path} gives {axis} in {unit}, which is taken as it is: the case has no [units]"
    notices = table.notices + (unconverted,) * bool(unit and not units)
    return Column("x" if axis == "x" else "t", places, values, header.unit("value"), notices)
