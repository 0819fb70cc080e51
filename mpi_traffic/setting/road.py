"""From the keys of a case to its road: the initial traffic, ends, ramps and switches."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.formula import PARAMETER, Formula
from mpi_traffic.formulas.jumps import is_stepwise, jumps
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.ramps import OffRamp, OnRamp
from mpi_traffic.problem.road import Road, Slices
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting import driving
from mpi_traffic.setting.initial import slice_road
from mpi_traffic.setting.jam import jam_density
from mpi_traffic.setting.samples import peak_times, samples

# If V never reaches 0, densities are provided for up to this many times the highest given.
WITHOUT_A_JAM = 4


def build_road(case: CaseData, driver: Driver) -> Road:
    start, end, duration = case.road.start, case.road.end, case.time.end / case.scales.time
    initial_on = functools.partial(slice_road, case.initial, case.profile, driver, case.arithmetic)
    initial = initial_on(Grid(start, end, 1))
    in_time = dict(formulas_in_time(case))
    formulas = {"model.speed": driver.V, **in_time}
    switches = _jumps(formulas, "t", 0.0, duration)
    peaks = np.append(peak_times(in_time.values(), duration, switches), driving.peak_times(case))
    road = Road(
        start,
        end,
        initial_on,
        densest=float(initial.density.max()),
        switches=switches,
        sample_places=samples([driver.V], "x", start, end, _jumps(formulas, "x", start, end)),
        sample_times=np.union1d(samples(formulas.values(), "t", 0.0, duration, switches), peaks),
        on_ramps=tuple(_on_ramps(case, formulas, initial)),
        off_ramps=tuple(OffRamp(r.start, r.end, r.share) for r in case.ramp if r.share is not None),
        detectors=case.output.detectors,
        is_measured=bool(case.measured),
    )
    ends = {}
    if case.road.ends == "open":
        ends = {name: _end(case, name, formulas, road, driver) for name in tables.ENDS}
    densest = _densest(case, road, driver, ends.values())
    upstream, downstream = (
        replace(ends[n], densest=densest) if ends else None for n in tables.ENDS
    )
    return replace(road, densest=densest, upstream=upstream, downstream=downstream)


def formulas_in_time(case: CaseData) -> Iterator[tuple[str, Formula]]:
    """Those of the ends and the ramps, by key, in the solvers' units."""
    for name in filter(lambda name: getattr(case, name), tables.ENDS):
        for key, given in tables.as_dict(getattr(case, name)).items():
            quantity = case.state if key == "spread" else key
            yield f"{name}.{key}", case.arithmetic.solved(f"{name}.{key}", given, ("t",), quantity)
    for k, ramp in enumerate(case.ramp):
        if ramp.flow is not None:
            key = f"ramp.{k}.flow"
            yield key, case.arithmetic.solved(key, ramp.flow, ("rho", "t"), "flow")


def _jumps(formulas: dict[str, Formula], variable: str, low: float, high: float) -> Reals:
    found = np.empty(0)
    for key, formula in formulas.items():
        try:
            found = np.union1d(found, jumps(formula, variable, low, high))
        except InputError as error:
            raise refusal(key, formula.text, str(error)) from None
    return found[np.diff(found, prepend=low) > 1e-12 * (high - low)]


def _on_ramps(case: CaseData, formulas: dict[str, Formula], initial: Slices) -> Iterator[OnRamp]:
    for k, ramp in enumerate(case.ramp):
        if flow := formulas.get(f"ramp.{k}.flow"):
            at = initial.edges.searchsorted(0.5 * (ramp.start + ramp.end)) - 1
            lone_state = None if case.vehicles.has_speed_law else float(initial.state[at])
            yield OnRamp(
                ramp.start, ramp.end, replace(flow, tree=("max", flow.tree, 0.0)), lone_state
            )


def _constant(value: float) -> Formula:
    return Formula(repr(value), ("t",), (PARAMETER, float(value)))


def _end(
    case: CaseData, name: str, formulas: dict[str, Formula], road: Road, driver: Driver
) -> End:
    """Without its table, an end follows its station, or else keeps the initial state there."""
    upstream, initial = name == "upstream", road.initial
    at, place = (0, road.start) if upstream else (-1, road.end)
    speed = driver.V.substitute(x=place)
    if name in driving.measured_ends(case):
        densities, states = driving.end_series(case, name)
        spreads = _constant(initial.spread[at])
        return End(densities, None, states, spreads, speed, upstream, road.densest)
    density, flow, state, spread = (
        formulas.get(f"{name}.{key}") for key in ("density", "flow", case.state, "spread")
    )
    kept = not getattr(case, name)
    follows_law = case.vehicles.follows_speed_law or (case.vehicles.has_speed_law and not kept)
    if state is None and not follows_law:
        state = _constant(initial.state[at])
    if kept:
        density, spread = _constant(initial.density[at]), _constant(initial.spread[at])
    assert spread
    steady = all(is_stepwise(f, "t") for f in (density, flow, state, spread, speed) if f)
    changes = road.switches if steady else None
    return End(density, flow, state, spread, speed, upstream, road.densest, changes)


def _densest(case: CaseData, road: Road, driver: Driver, ends: Iterable[End]) -> float:
    """The highest density given, or the one at which V stops the traffic."""
    times, given = road.sample_times, [road.densest]
    flows = [ramp.flow.at(0, times) for ramp in road.on_ramps]
    for end in ends:
        if end.density:
            given.append(_highest(end.density.at(times)))
        elif end.flow:
            speeds = end.state.at(times) if end.state else np.ones_like(times)
            flows.append(end.flow.at(times) / np.where(speeds > 0, speeds, 1.0))
    highest = max([*given, *map(_highest, flows), 1e-100])
    least = highest if case.units else max(highest, 1.0)
    plain = not (case.units or case.ramp or case.road.ends == "open" or driver.V.uses("x", "t"))
    if plain:
        return least
    jam = jam_density(driver.V, road, highest) if case.vehicles.has_speed_law else None
    return max(highest, jam) if jam else max(least, WITHOUT_A_JAM * highest)


def _highest(found: Reals) -> float:
    return float(found[np.isfinite(found)].max(initial=0))
