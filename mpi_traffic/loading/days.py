"""From a case with `measured.daily` to the case of each day, without reading or checking again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi_traffic.case import document, tables
from mpi_traffic.case.parameters import Varying
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.defaults import SNAPSHOTS
from mpi_traffic.loading.first_row import first_profile

# What a case has worked out that is the same on all its days.
SHARED = ("arithmetic", "speed_formula", "driver", "look_ahead")


def has_several_days(case: Case) -> bool:
    return bool(case.measurements and case.measurements.has_several_days)


def day_names(case: Case) -> list[str]:
    """Of the `day_cases`: their dates, if the file has any."""
    assert case.measurements
    return [run.date or f"day-{k + 1}" for k, run in enumerate(case.measurements.runs)]


def day_cases(case: Case) -> list[Case]:
    """One for each of `measurements.runs`, or the case itself if it is a single run."""
    count = len(case.measurements.runs) if case.measurements else 1
    return [day_case(case, k) for k in range(count)]


def day_case(case: Case, k: int) -> Case:
    """The case of `measurements.runs[k]`. Its t counts from that day's first time."""
    found, measured = case.measurements, case.measured
    if not (found and measured and found.has_several_days):
        return case
    (date, rows), day = found.runs[k], found.of_runs[k]
    end = min(case.time.end, float(day.t[-1]))
    since = date if date and rows.start > 0 else measured.since
    to = date if date and rows.stop < len(found.t) else measured.to
    score_from = max(case.score_from - float(found.t[rows.start]), 0.0) or None
    keys = {"measured.from": since, "measured.to": to, "measured.score_from": score_from}
    every = case.output.every if "every" in case.document.get("output", {}) else end / SNAPSHOTS
    alone = replace(
        case,
        document=document.changed(case.document, read_off(case) | keys | {"time.end": end}),
        measurements=day,
        measured=replace(measured, since=since, to=to, score_from=score_from),
        time=tables.Time(end),
        output=replace(case.output, every=every),
    )
    alone = replace(alone, profile=first_profile(alone))
    vars(alone).update({name: vars(case)[name] for name in SHARED if name in vars(case)})
    vars(alone)["breach"] = case.breach if case.breach and case.breach.time <= end else None
    return alone


def read_off(case: Case) -> dict[str, Any]:
    """As dotted keys with numbers, all that the case has read off its fitted times and stations.

    With these it describes the same road, whichever days and stations are read.
    """
    keys: dict[str, Any] = {}
    if case.measured and case.measured.ramps:
        keys["measured.ramps"] = case.measured.ramps
    for name, table in case.parameters.items():
        written = case.document["parameters"][name]
        if isinstance(table, Varying) and isinstance(written, Mapping) and table.x:
            keys[f"parameters.{name}"] = tables.as_dict(table)
    return keys
