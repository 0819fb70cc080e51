"""Measurements that can be read but look wrong: unlikely units, and stations unlike the others."""

from collections.abc import Iterator, Mapping

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.readings import listed
from mpi_traffic.measurements.units import factor

# What a main road reaches at its busiest or freest times, and a unit that is often meant instead.
LIKELY = {"flow": (900, 30_000, "veh/h", "veh/5 min"), "speed": (80, 180, "km/h", "mph")}
COUNTS_DIFFER_BY, FREE_SPEEDS_DIFFER_BY = 1.5, 1.25
STUCK_FOR_ROWS = 30


def notices(found: Measurements, units: Mapping[str, str] | None) -> list[str]:
    lines, inner = _unlikely_units(found, units) if units else [], dict[str, list[float]]()
    for station, fault in faults(found):
        if station in (0, len(found.x) - 1):
            lines.append(
                f"the {'downstream' if station else 'upstream'} end, the station at "
                f"{found.positions[station]:.12g}, {fault}, and it drives the run; "
                "if it is faulty, add it to measured.skip"
            )
        else:
            inner.setdefault(fault, []).append(found.positions[station])
    return lines + [
        f"the station at {listed(places)} {fault}; if it is faulty, add it to measured.skip"
        if len(places) == 1
        else f"each of the stations at {listed(places)} {fault}; add faulty ones to measured.skip"
        for fault, places in inner.items()
    ]


def _unlikely_units(found: Measurements, units: Mapping[str, str]) -> list[str]:
    readings, examples = [], []
    for name, (least, most, unit, meant) in LIKELY.items():
        values = getattr(found, name)
        if name in found.columns and not found.columns[name].unit and (values > 0).any():
            typical, high = np.quantile(values[values > 0], [0.5, 0.95])
            if not least <= high * factor(units[name], unit) <= most:
                readings.append(f"a {name} of {typical:.4g} {units[name]}")
                examples.append(f'{name} = "{meant}"')
    if not readings:
        return []
    return [
        f"columns that state no unit are read as {' and '.join(readings)} typically, which is "
        "unlikely on a main road; state the units, as in "
        f"measured.units = {{ {', '.join(examples)} }}"
    ]


def neighbours(found: Measurements) -> list[list[int]]:
    """The two stations on either side of each that count any traffic, or an end's next two."""
    live = np.flatnonzero((found.flow > 0).any(axis=0))
    pairs = []
    for station in range(len(found.x)):
        others = live[live != station]
        first = int(np.clip(np.searchsorted(others, station) - 1, 0, max(len(others) - 2, 0)))
        pairs.append(others[first : first + 2].tolist())
    return pairs


def count_ratios(found: Measurements) -> Reals:
    """[station, neighbour]: its count over that neighbour's, at the times that both have."""
    ratios, flow = np.full((len(found.x), 2), np.nan), np.ascontiguousarray(found.flow.T)
    for station, pair in enumerate(neighbours(found)):
        for side, other in enumerate(pair):
            both = ~np.isnan(flow[station] + flow[other])
            if (theirs := flow[other, both].sum()) > 0:
                ratios[station, side] = flow[station, both].sum() / theirs
    return ratios


def faults(found: Measurements) -> Iterator[tuple[int, str]]:
    """A station must differ from both neighbours in one way: a ramp sets it apart from one."""
    ratios, gaps = count_ratios(found), found.gaps["density"] / len(found.t)
    free = np.array(
        [np.quantile(v[v > 0], 0.9) if (v > 0).any() else np.nan for v in found.speed.T]
    )
    stuck = [_is_stuck(found, station) for station in range(len(found.x))]
    for station, pair in enumerate(neighbours(found)):
        if 0.5 < gaps[station] < 1:
            yield station, "has gaps at over half of the times"
        if (ratios[station] < 1 / COUNTS_DIFFER_BY).all():
            yield station, "counts under two thirds of what its neighbours do"
        if (ratios[station] > COUNTS_DIFFER_BY).all():
            yield station, "counts over 1.5 times what its neighbours do"
        if len(pair) == 2 and (free[station] * FREE_SPEEDS_DIFFER_BY < free[pair]).all():
            yield station, "is far slower than its neighbours at its freest times"
        if len(pair) == 2 and (free[station] > FREE_SPEEDS_DIFFER_BY * free[pair]).all():
            yield station, "is far faster than its neighbours at its freest times"
        if stuck[station] and not any(stuck[other] for other in pair):
            yield station, f"repeats one flow and speed for {STUCK_FOR_ROWS} times or more"


def _is_stuck(found: Measurements, station: int) -> bool:
    flow, speed = found.flow[:, station], found.speed[:, station]
    changes = np.flatnonzero((np.diff(flow) != 0) | (np.diff(speed) != 0))
    return bool(np.diff(changes, prepend=-1, append=len(flow) - 1).max() >= STUCK_FOR_ROWS)
