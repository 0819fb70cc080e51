"""From the keys of a case to its road: the initial traffic, ends, ramps and switches."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.formula import PARAMETER, Formula
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.formulas.lookup import Lookup
from mpi_traffic.grid import Grid
from mpi_traffic.inlets import NO_METER
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.ramps import OffRamp, OnRamp
from mpi_traffic.problem.road import Road, Slices, distinct
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting import driving
from mpi_traffic.setting.initial import Mix, slice_road
from mpi_traffic.setting.jam import jam_densities, past_all_peaks
from mpi_traffic.setting.samples import peak_times, samples

# If V never reaches 0, densities are provided for up to this many times the highest given at least.
WITHOUT_A_JAM = 4
CURVE_SAMPLES = 4097
# An end has the V of the road just ahead of it, by this part of the length: V may jump there.
CLEAR = 1e-12
MOST_SEEN = 8


def build_road(case: CaseData, driver: Driver, mix: Mix | None) -> Road:
    """For all traffic together."""
    start, end, duration = case.road.start, case.road.end, case.time.end / case.scales.time
    initial_on = slicer(case, driver, mix)
    initial = initial_on(Grid(start, end, 1))
    in_time = dict(formulas_in_time(case))
    formulas = {"model.speed": driver.V, **in_time}
    horizon = duration + min(end - start, duration)
    switches = jumps_of(formulas, "t", 0.0, horizon)
    peaks = np.append(peak_times(in_time.values(), duration, switches), driving.peak_times(case))
    road = Road(
        start,
        end,
        initial_on,
        initial,
        typical=0.0,
        densest=float(initial.density.max()),
        jam_at=_never_full,
        switches=switches,
        horizon=horizon,
        sample_places=samples([driver.V], "x", start, end, jumps_of(formulas, "x", start, end)),
        sample_times=np.union1d(samples(formulas.values(), "t", 0.0, duration, switches), peaks),
        on_ramps=tuple(_on_ramps(case, formulas, initial)),
        off_ramps=tuple(OffRamp(r.start, r.end, r.share) for r in case.ramp if r.share is not None),
        count_ramps=driving.count_ramps(case),
        detectors=case.output.detectors,
        readings=driving.reading_times(case) / case.scales.time,
    )
    ends = {}
    if case.road.ends == "open":
        ends = {name: _end(case, name, formulas, road, driver) for name in tables.ENDS}
    largest = (
        _highest(mix.mean_size.at(road.sample_places, road.sample_times[:, None])) if mix else 1
    )
    road = with_densities(case, road, driver.V, largest * _highest_given(road, ends.values()))
    upstream, downstream = (
        replace(ends[n], densities=road.densities(CURVE_SAMPLES)) if ends else None
        for n in tables.ENDS
    )
    return replace(road, upstream=upstream, downstream=downstream)


def slicer(case: CaseData, driver: Driver, mix: Mix | None) -> Callable[..., Slices]:
    """A road's `initial_on`."""
    given = case.initial, case.profile, driver, case.arithmetic, case.vehicles.needs_state
    return functools.partial(slice_road, *given, mix)


def formulas_in_time(case: CaseData) -> Iterator[tuple[str, Formula]]:
    """Those of the ends and the ramps, by key, in the solvers' units."""
    for name in filter(lambda name: getattr(case, name), tables.ENDS):
        for key, given in getattr(case, name).formulas.items():
            quantity = case.state if key == "spread" else key
            yield f"{name}.{key}", case.arithmetic.solved(f"{name}.{key}", given, ("t",), quantity)
    for k, ramp in enumerate(case.ramp):
        for name, given in ramp.formulas.items():
            key = f"ramp.{k}.{name}"
            yield key, case.arithmetic.solved(key, given, ("rho", "t"), "flow")


def jumps_of(formulas: dict[str, Formula], variable: str, low: float, high: float) -> Reals:
    """`formulas` are by key."""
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
            flow = replace(flow, tree=("max", flow.tree, 0.0))
            meter = formulas.get(f"ramp.{k}.meter", replace(flow, tree=(PARAMETER, NO_METER)))
            yield OnRamp(ramp.start, ramp.end, flow, lone_state, meter, ramp.queue)


def _end(
    case: CaseData, name: str, formulas: dict[str, Formula], road: Road, driver: Driver
) -> End:
    """Without its table, an end follows its station, or else keeps the initial state there."""
    upstream, initial = name == "upstream", road.initial
    at, place = (0, road.start) if upstream else (-1, road.end)
    place += CLEAR * road.length
    shared = driver.V.substitute(x=place), upstream, road.switches, np.empty(0)
    if name in driving.measured_ends(case):
        density, state = (
            Formula.of_table("t", Lookup(series.times, series.values, True)) if series else None
            for series in driving.end_series(case, name)
        )
        if upstream and (demand := driving.demand_series(case)):
            asked = Formula.of_table("t", Lookup(demand.times, demand.values, True))
            return End(None, asked, None, Formula.of_number(initial.spread[at], "t"), *shared, True)
        return End(density, None, state, Formula.of_number(initial.spread[at], "t"), *shared)
    density, flow, state, spread = (
        formulas.get(f"{name}.{key}") for key in ("density", "flow", case.state, "spread")
    )
    kept = not getattr(case, name)
    follows_law = case.vehicles.follows_speed_law or (case.vehicles.has_speed_law and not kept)
    if state is None and not follows_law:
        state = Formula.of_number(initial.state[at], "t")
    if kept:
        density, spread = (
            Formula.of_number(initial.density[at], "t"),
            Formula.of_number(initial.spread[at], "t"),
        )
    assert spread
    seen = seen_from(place, case, road, driver.V) if upstream and flow else ()
    return End(density, flow, state, spread, *shared, not kept and getattr(case, name).queue, seen)


def seen_from(place: float, case: CaseData, road: Road, speed: Formula) -> tuple[Formula, ...]:
    x = road.sample_places
    x = distinct(
        speed, "x", np.append(place, x[(place < x) & (x < place + (case.kernel.eta or 0))])
    )
    return tuple(speed.substitute(x=float(at)) for at in x[: 0 : -(len(x) // MOST_SEEN + 1)])


def _highest_given(road: Road, ends: Iterable[End]) -> float:
    """Of the densities. A flow counts as that which carries it at its speed, or the top speed."""
    times, given = road.sample_times, [road.densest]
    flows = [ramp.flow.at(0, times) for ramp in road.on_ramps]
    for end in ends:
        if end.density:
            given.append(_highest(end.density.at(times)))
        elif end.flow:
            speeds = end.state.at(times) if end.state else np.ones_like(times)
            flows.append(end.flow.at(times) / np.where(speeds > 0, speeds, 1.0))
    return max([*given, *map(_highest, flows), 1e-100])


def with_densities(case: CaseData, road: Road, speed: Formula, typical: float) -> Road:
    typical = min(typical, limits.LARGEST)  # More is refused later, and must not overflow before.
    least = typical if case.units else max(typical, 1.0)
    densest, road = max(least, WITHOUT_A_JAM * typical), replace(road, typical=typical)
    x, t = (each.ravel() for each in road.samples_for(speed))
    if has_law := case.vehicles.has_speed_law and case.state == "speed":
        # Days that begin the search at the same round density share what it finds.
        start = (
            16.0 ** (np.log2(typical) // 4) if case.measured and case.measured.daily else typical
        )
        road = replace(road, jam_at=functools.partial(jam_densities, speed, t=t, typical=start))
    if not (case.units or case.ramp or case.road.ends == "open" or speed.uses("x", "t")):
        densest = least
    elif (jam := float(road.jam_at(x).max())) < np.inf:
        densest = max(typical, jam)
    elif has_law:
        densest = max(densest, past_all_peaks(speed, x, t, typical))
    return replace(road, densest=densest)


def _never_full(places: Reals) -> Reals:
    return np.full(len(places), np.inf)


def _highest(found: Reals) -> float:
    return float(found[np.isfinite(found)].max(initial=0))
