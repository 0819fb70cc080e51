"""How far predictions are from the measurements. Both `run` and `fit` score by this."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.measurements.readings import QUANTITIES
from mpi_traffic.measurements.series import Series

Fields = dict[str, Reals]  # density, speed and flow [time, station], in the case's units
INTERPOLATION = "interpolation between the ends"
USUAL_DAY = "the usual day"


class Scorer:
    """For the inner stations at the times in [start, stop) that a run of the case covers.

    The first row of a run is its initial state, so it is never scored. Nor is its warm-up, or a
    gap. A case with several days takes fields with the rows of them all.
    """

    def __init__(self, case: Case, start: float | None = None, stop: float = math.inf) -> None:
        assert case.measurements and case.measured
        self._found, self._top_speed = case.measurements, case.scales.speed
        self.start = case.score_from if start is None else start
        found, warm = self._found, case.measured.warm_up * (1 - 1e-9)
        self.rows = np.zeros(len(found.t), bool)
        for (_, rows), run in zip(found.runs, found.of_runs, strict=True):
            covered = run.intervals[1] <= case.time.end * (1 + 1e-9)
            self.rows[rows] = covered & (run.t > 0) & (run.t >= warm)
        self.rows &= (found.t >= self.start) & (found.t < stop)

    def known(self, quantity: str) -> NDArray[np.bool_]:
        """Which values of the scored rows and stations were measured."""
        return ~np.isnan(self._scored(getattr(self._found, quantity)))

    def _scored(self, field: Reals) -> Reals:
        return field[self.rows, 1:-1]

    def errors(self, predicted: Fields, quantity: str) -> Reals:
        """Predicted less measured, with 0 for a gap. An empty road predicts the top speed."""
        values = self._scored(predicted[quantity])
        if quantity == "speed":
            values = np.where(self._scored(predicted["density"]) <= 0, self._top_speed, values)
        measured = self._scored(getattr(self._found, quantity))
        return np.where(np.isnan(measured), 0.0, values - measured)

    def mean_error(self, predicted: Fields, quantity: str) -> float:
        """The mean absolute error, or NaN if nothing was measured."""
        count = int(self.known(quantity).sum())
        return float(np.abs(self.errors(predicted, quantity)).sum()) / count if count else math.nan

    def mean_errors(self, predicted: Fields) -> dict[str, float]:
        return {quantity: self.mean_error(predicted, quantity) for quantity in QUANTITIES}

    def by_station(self, predicted: Fields, quantity: str) -> Reals:
        """The mean absolute error at each inner station."""
        counts = self.known(quantity).sum(axis=0)
        sums = np.abs(self.errors(predicted, quantity)).sum(axis=0)
        return sums / np.where(counts, counts, np.nan)


def measured_fields(case: Case) -> Fields:
    return {quantity: getattr(case.measurements, quantity) for quantity in QUANTITIES}


def of_all_days(case: Case, days: Sequence[Fields]) -> Fields:
    """From fields of each of its runs to those of the case. A day that is not run has NaN."""
    found = case.measurements
    assert found
    fields = {quantity: np.full(found.speed.shape, np.nan) for quantity in QUANTITIES}
    for (_, rows), day in zip(found.runs, days, strict=True):
        for quantity, field in fields.items():
            field[rows] = day[quantity]
    return fields


def interpolated(case: Case) -> Fields:
    """The baseline that needs no model: at each time, a straight line between the two ends."""
    found = case.measurements
    assert found
    along = (found.x - found.x[0]) / (found.x[-1] - found.x[0])
    fields = {}
    for quantity, field in measured_fields(case).items():
        fields[quantity] = np.full(field.shape, np.nan)
        for _, rows in found.runs:
            t = found.t[rows]
            ends = (Series.bridging(t, field[rows, station]) for station in (0, -1))
            first, last = (end.at(t) if end else t * np.nan for end in ends)
            fields[quantity][rows] = first[:, None] + (last - first)[:, None] * along
    return fields


def usual_day(case: Case) -> Fields | None:
    """The mean of the other days at that station and time of day, if most times have one.

    Only the times before `score_from` count, if that is set. Where they say nothing, interpolation
    stands in, so that all predictions are scored on the same values.
    """
    found = case.measurements
    assert found
    if len(found.days) < 2 or found.time_of_day is None:
        return None
    moments, moment = np.unique(found.time_of_day.round(3), return_inverse=True)
    counts_in = found.t < (case.score_from or math.inf)
    others = np.bincount(moment, counts_in)[moment] - counts_in
    if not (scored := Scorer(case).rows).any() or np.mean(others[scored] > 0) < 0.5:
        return None
    fields = interpolated(case)
    for quantity, field in measured_fields(case).items():
        known = ~np.isnan(field) & counts_in[:, None]
        own = np.stack([np.where(known, field, 0.0), known], axis=1)
        totals = np.zeros((len(moments), *own.shape[1:]))
        np.add.at(totals, moment, own)
        sums, counts = (totals[moment] - own).transpose(1, 0, 2)
        np.divide(sums, counts, out=fields[quantity], where=counts > 0)
    return fields


def baselines(case: Case) -> list[tuple[str, Fields]]:
    """The predictions that need no model."""
    both = ((INTERPOLATION, interpolated(case)), (USUAL_DAY, usual_day(case)))
    return [(name, fields) for name, fields in both if fields]


def unit_of(case: Case, quantity: str) -> str:
    """`quantity` is a key of [units]."""
    return getattr(case.units, quantity) if case.units else ""


def with_unit(case: Case, label: str, quantity: str) -> str:
    return f"{label} ({unit_of(case, quantity)})" if case.units else label


def data_lines(case: Case) -> list[str]:
    """What was measured, and what was not."""
    found = case.measurements
    assert found
    length, span = (
        f"{np.ptp(axis):.6g} {unit_of(case, kind)}".rstrip()
        for axis, kind in ((found.x, "length"), (found.t, "time"))
    )
    extent = f"{len(found.x):,} stations over {length}, at {len(found.t):,} times over {span}"
    start = found.start or (f"the file's {found.origin:.12g}" if found.origin else None)
    gaps = found.gaps
    counts = [
        ", ".join(f"{gaps[name][stations].sum():,} of {name}" for name in QUANTITIES)
        for stations in ([0, -1], slice(1, -1))
    ]
    lines = [
        f"measured: {extent}"
        + (f"; t = 0 is {start}" if start else "")
        + (f"; {found.derived} is worked out from the other two" if found.derived else "")
    ]
    if len(days := found.days) > 1 and days[0].date:
        lines.append(f"days: {len(days):,}, from {days[0].date} to {days[-1].date}")
    if (absent := found.absent_times).any():
        pauses = "a pause" if (absent > 0).sum() == 1 else f"{(absent > 0).sum():,} pauses"
        lines.append(
            f"gaps at all stations, bridged and not scored: {absent.sum():,} times in {pauses}"
        )
    if not any(count.any() for count in gaps.values()):
        return lines if absent.any() else [*lines, "gaps: none"]
    return [
        *lines,
        f"gaps at the ends, bridged: {counts[0]}",
        f"gaps between, not scored: {counts[1]}",
    ]


def summary_lines(case: Case, predictions: list[tuple[str, Fields]]) -> list[str]:
    """Each solver's errors, beside those of the baselines."""
    assert case.measured
    scorer, rows = Scorer(case), [*predictions, *baselines(case)]
    if not scorer.rows.any() and scorer.start > case.time.end:
        return [*data_lines(case), "nothing is scored: all times are before measured.score_from"]
    headings = [with_unit(case, quantity, quantity) for quantity in QUANTITIES]
    since = f", from t = {scorer.start:g} on" if scorer.start else ""
    if warm_up := case.measured.warm_up:
        since += f", after a warm-up of {warm_up:g}{case.unit('time')}"
    table = [["", *headings]]
    for name, fields in rows:
        table.append([f"  {name}", *(f"{e:.4g}" for e in scorer.mean_errors(fields).values())])
    return [
        f"mean absolute error at the inner stations, over {scorer.rows.sum():,} times{since}",
        *aligned(table),
        *data_lines(case),
    ]
