"""A table of detectors, with a row per station and time, as fields in space and time."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements import fields, stated
from mpi_traffic.measurements.readings import QUANTITIES, VOCABULARY, read_rows
from mpi_traffic.measurements.table import open_table
from mpi_traffic.measurements.units import factor

DIRECTIONS = ("rising", "falling")
FEWEST_STATIONS = 3
STATIONS_LISTED = 12
STEPS_IN_A_PAUSE = 1.5
# In m and s. Beyond these, a column that states no unit is hardly in the case's.
SHORTEST_ROAD, LONGEST_ROAD, LONGEST_STEP = 100, 1e6, 7200


@dataclass(frozen=True, eq=False)
class Measurements:
    """In the case's units. The fields are [time, station], with NaN for a gap."""

    x: Reals  # rises in the direction of travel
    t: Reals  # rises from 0
    density: Reals
    speed: Reals
    flow: Reals
    positions: Reals  # of the same stations, as the file has them
    position_unit: str  # as the file states it, if it does
    start: str | None  # the clock time or date of t = 0, as the file has it
    origin: float  # the time of t = 0 where the file counts time in numbers, in its own unit
    derived: str | None  # the quantity that has no column in the file
    notices: tuple[str, ...]

    @property
    def gaps(self) -> dict[str, Integers]:
        """For each quantity, how many values each station lacks."""
        return {name: np.isnan(getattr(self, name)).sum(axis=0) for name in QUANTITIES}

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.density.shape).encode())
        for array in (self.x, self.t, self.density, self.speed, self.flow):
            # A NaN has many bit patterns, and no measurement is negative.
            digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return f"data with checksum {digest.hexdigest()[:12]}"


def read_measurements(
    path: Path,
    units: Mapping[str, str] | None = None,
    skip: Sequence[float] = (),
    direction: str | None = None,
    before: float = math.inf,
) -> Measurements:
    """Raises InputError, with the line and the cause, for whatever is ambiguous.

    `units` gives the case's "length", "time", "speed", "density" and "flow". `skip` lists
    positions as the file has them. `direction` says whether these are "rising" or "falling" in
    the direction of travel; falling ones are mirrored within their span. Rows from the time
    `before` on are dropped before any value is judged, so they have no say in what counts as a gap.
    """
    if direction not in (None, *DIRECTIONS):
        raise refusal("measured.direction", direction, 'is not known; use "rising" or "falling"')
    with open_table(path, VOCABULARY, limits.DETECTOR_FILE_BYTES) as table:
        readings = read_rows(table)
        conversion = stated.conversion(table.header, readings.start is not None, units)
        t = readings.times * conversion.factors.get("time", 1.0)
        t = t[t < before]
        readings = readings.first(len(t))
        kept = _kept(readings.positions, skip)
        given, lines, remarks = fields.gridded(readings, kept)
        remarks += fields.judge_zeros(given, lines)
        remarks += _assumed_direction(lines) if direction is None else []
        found = fields.completed(given, lines, conversion)
        positions = readings.positions[kept]
        remarks += _dead_stations(found, positions)
        x = positions
        if direction == "falling":
            positions, found = positions[::-1], {k: v[:, ::-1].copy() for k, v in found.items()}
            x = readings.positions[0] + (readings.positions[-1] - positions)
        x = x * conversion.factors.get("x", 1.0)
        _check_axes(x, t)
        _check_unstated_units(np.ptp(readings.positions), t, conversion, table.header.line)
        remarks += _pauses(t, lines)
    for array in (x, t, positions, *found.values()):
        array.setflags(write=False)
    return Measurements(
        x=x,
        t=t,
        **found,
        positions=positions,
        position_unit=table.header.unit("x"),
        start=readings.start,
        origin=readings.origin,
        derived=next((name for name in QUANTITIES if name not in given), None),
        notices=(*table.notices, *(f"{path} {text}" for text in (*conversion.notices, *remarks))),
    )


def _kept(positions: Reals, skip: Sequence[float]) -> Integers:
    keep = np.ones(len(positions), bool)
    for position in skip:
        distances = np.abs(positions - position)
        if not distances.min() <= 1e-9 * abs(position):
            nearest = np.sort(positions[np.argsort(distances)[:STATIONS_LISTED]])
            raise InputError(
                f"no station is at {position:.12g}, which measured.skip lists; give positions as "
                f"the file has them, such as {_listed(nearest)}"
            )
        keep[np.argmin(distances)] = False
    if keep.sum() < FEWEST_STATIONS:
        remedy = "add stations" if keep.all() else "skip fewer"
        raise InputError(
            f"fewer than three stations are left ({_listed(positions[keep]) or 'none'}); "
            f"{remedy}: two are the ends of the road, and the others are scored"
        )
    return np.flatnonzero(keep)


def _listed(positions: Reals) -> str:
    listed = ", ".join(f"{position:.12g}" for position in positions[:STATIONS_LISTED])
    return listed + (", …" if len(positions) > STATIONS_LISTED else "")


def _assumed_direction(lines: Integers) -> list[str]:
    """Nothing in the numbers proves a direction: waves travel both ways."""
    steps = np.diff(lines, axis=1)[(lines[:, 1:] > 0) & (lines[:, :-1] > 0)]
    if steps.size and (steps < 0).all():
        raise InputError(
            f"line {lines[lines > 0].min()}: the stations are listed with falling positions; set "
            'measured.direction to "falling" if traffic goes that way, or else to "rising"'
        )
    return [
        "is read with traffic going towards rising positions; "
        'set measured.direction to "rising" to confirm that, or to "falling"'
    ]


def _dead_stations(found: fields.Fields, positions: Reals) -> list[str]:
    dead = np.all([np.isnan(field).all(axis=0) for field in found.values()], axis=0)
    for end in (0, -1):
        if np.isnan(found["density"][:, end]).all():
            raise InputError(
                f"the station at {positions[end]:.12g} is an end of the road, but never gives "
                "a density; add it to measured.skip"
            )
    if dead[1:-1].all():
        raise InputError("no station between the ends has any data; add one that has")
    return [f"has only gaps or zeros at {_listed(positions[dead])}"] if dead.any() else []


def _pauses(t: Reals, lines: Integers) -> list[str]:
    """Times that no station has are not in the arrays, so the count of gaps cannot show them."""
    steps = np.diff(t) / np.quantile(np.diff(t), 0.5, method="lower")
    if steps.max() <= STEPS_IN_A_PAUSE:
        return []
    line = lines[np.argmax(steps) + 1].max()
    return [
        f"has times without any row: {(steps > STEPS_IN_A_PAUSE).sum():,} of its steps are long, "
        f"up to {steps.max():.3g} times the usual one" + (f", before line {line}" if line else "")
    ]


def _check_unstated_units(length: float, t: Reals, found: stated.Conversion, line: int) -> None:
    if not found.units:
        return
    for name, kind, size, what, unit, (least, most), example in (
        ("x", "length", length, "stations span", "m", (SHORTEST_ROAD, LONGEST_ROAD), "x (km)"),
        ("time", "time", np.diff(t).min(), "times step by", "s", (0, LONGEST_STEP), "time (ms)"),
    ):
        taken_in = found.units[kind]
        if name not in found.factors and not least <= size * factor(taken_in, unit) <= most:
            raise InputError(
                f"line {line}: {name} states no unit, so the {what} {size:g} "
                f"{taken_in}; state its unit in the header, as in {example}"
            )


def _check_axes(x: Reals, t: Reals) -> None:
    if len(t) < 2:
        raise InputError("all rows have the same time; give more times, or use it as initial.file")
    for name, axis in (("positions", x), ("times", t)):
        if np.diff(axis).min() <= 1e-12 * np.abs(axis).max():
            raise InputError(f"two {name} differ only by rounding; write them alike")
