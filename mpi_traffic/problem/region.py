"""The speeds and densities that can occur in a second-order model, known before it runs.

Traffic keeps its w = u + p(ρ) and takes its speed from the traffic ahead. So both stay within the
range that is given, and the densities lie between those at which the extremes meet.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver

# Below this part of the highest density, a pressure without a value at 0 stays as it is.
THINNEST = 1e-6
FARTHEST = 1e60
POINTS, ZOOMS = 2049, 5
# Steps that follow these times may miss an extreme of an end between them, but only just.
END_TIMES = 4097


class Unsound(InputError):
    """A pressure fails at `density`."""

    def __init__(self, failing: str, density: float) -> None:
        super().__init__(f"{failing} at rho = {density:g}")
        self.failing, self.density = failing, density


class Region(NamedTuple):
    slowest: float
    fastest: float
    fastest_given: float  # leaving aside the fronts that run into a vacuum
    highest_w: float
    thinnest: float
    densest: float
    has_vacuum: bool  # `thinnest` stands for an empty road


def region(road: Road, driver: Driver, pressure: Formula, relaxes: bool) -> Region:
    rho, u, empties = given_traffic(road, driver)
    low, high = float(rho.min()), float(rho.max())
    floor = 0.0 if np.isfinite(pressure.at(0.0)) else THINNEST * high
    empties |= low < THINNEST * high
    rho, low = np.maximum(rho, floor), max(low, THINNEST * high)
    _require_sound(pressure, low, high)
    w = u + pressure.at(rho)
    slowest, fastest, highest_w = float(u.min()), float(u.max()), float(w.max())
    if road.downstream and road.downstream.flow:
        slowest = 0.0
    if relaxes:
        slowest, fastest, highest_w = _relaxed(
            road, driver.V, pressure, high, slowest, fastest, highest_w
        )
    if road.on_ramps or road.count_ramps:
        flows = (
            np.inf if r.queues else r.flow.at(0, road.sample_times).max() for r in road.on_ramps
        )
        flow = np.inf if road.count_ramps else sum(flows)
        once = high + flow / slowest if road.is_open and slowest > 0 else np.inf
        filled = min(once, road.densest)
        _require_sound(pressure, high, filled)
        highest_w = max(highest_w, fastest + float(pressure.at(filled)))
    densest = _reaching(pressure, high, FARTHEST * high, highest_w - slowest)
    if densest is None:
        raise Unsound("never grows enough to stop the fastest traffic, not even", FARTHEST * high)
    thinnest = None
    if not (empties or relaxes or road.off_ramps or road.count_ramps):
        thinnest = _reaching(pressure, low, max(floor, low / FARTHEST), w.min() - fastest)
    if thinnest is None:
        _require_sound(pressure, thinnest := floor, high)
    into_vacuum = max(fastest, highest_w - float(pressure.at(floor))) if empties else fastest
    return Region(slowest, into_vacuum, fastest, highest_w, thinnest, densest, thinnest == floor)


def given_traffic(road: Road, driver: Driver) -> tuple[Reals, Reals, bool]:
    """Density and speed of the traffic at the start, ends and ramps. Is any road given empty?"""
    pairs: list[tuple] = [(road.initial.density, road.initial.state)]
    for end in filter(None, (road.upstream, road.downstream)):
        times = road.sample_times
        if not end.is_steady:
            times = np.union1d(times, np.linspace(0, times[-1], END_TIMES))
        pairs += [end.over(times, pressing)[:2] for pressing in {False, end.queues}]
    rho, state = np.concatenate(pairs, axis=1)
    occupied = rho > 0
    lone = [lone_state(ramp.lone_state, ramp.start, driver) for ramp in road.on_ramps]
    joining = np.full(len(lone), rho.max() or THINNEST * road.densest)
    speeds = driver.speed(np.append(state[occupied], lone))
    return np.append(rho[occupied], joining), speeds, not occupied.all()


def lone_state(given: float | None, place: float, driver: Driver) -> float:
    """Of those who join an empty road."""
    return float(np.nan_to_num(driver.V.at(0.0, place, 0.0))) if given is None else given


def _relaxed(
    road: Road,
    speed: Formula,
    pressure: Formula,
    high: float,
    slowest: float,
    fastest: float,
    highest_w: float,
) -> tuple[float, float, float]:
    """The three bounds, widened until relaxation cannot lead out of them."""
    rho = np.linspace(0, road.densest, POINTS // 4)[1:]
    x, times = road.samples_for(speed)
    speeds = np.max([np.nan_to_num(speed.at(rho, x, t)).max(axis=0) for t in times], axis=0)
    w = speeds + pressure.at(rho)
    # The curve u = V(ρ) must leave the region by its corner, or else at the jam density.
    corners = (rho >= high) & (speeds <= slowest) & (w >= np.fmax.accumulate(w).clip(highest_w))
    # A ramp can fill the road beyond any corner.
    has_corner = corners.any() and not (speed.uses("x", "t") or road.on_ramps or road.count_ramps)
    last = int(corners.argmax()) if has_corner else len(rho) - 1
    _require_sound(pressure, high, rho[last])
    free = float(np.nan_to_num(speed.at(0.0, x, times)).max())
    return (
        float(speeds[last]) if has_corner else 0.0,
        max(fastest, free, float(speeds.max())),
        max(highest_w, float(np.nanmax(w[: last + 1]))),
    )


def _require_sound(pressure: Formula, low: float, high: float) -> None:
    rho = np.linspace(low, high, POINTS if high > low * (1 + 1e-6) else 1)
    p = pressure.at(rho)
    if not np.isfinite(p).all():
        raise Unsound("is not finite", rho[np.isfinite(p).argmin()])
    for failing in (np.diff(p) < 0, _is_level(p)):
        if failing.any():
            raise Unsound("does not increase", rho[failing.argmax()])


def _is_level(p: Reals) -> np.ndarray:
    """A rise may be lost in rounding, so only a long level stretch counts."""
    stretch = len(p) // 8 + 1
    return p[stretch:] <= p[: len(p) - stretch]


def _reaching(pressure: Formula, start: float, limit: float, target: float) -> float | None:
    """The density at which p has reached `target`, going from `start` as far as `limit`."""
    sign = 1.0 if limit > start else -1.0
    if sign * (pressure.at(start) - target) >= 0:
        return start
    near, far, found = start, limit, None
    for _ in range(ZOOMS):
        rho = np.geomspace(near, far, POINTS)
        p = sign * pressure.at(rho)
        with np.errstate(invalid="ignore"):
            going = np.isfinite(p) & (p < sign * target) & (np.diff(p, prepend=p[0]) >= 0)
        if going.all():
            break
        k = int(going.argmin())
        near, far = rho[max(k - 2, 0)], rho[k]
        if np.isfinite(p[k]) and p[k] >= sign * target:
            found = float(far)
    if found is None and far != limit:
        finite = np.isfinite(pressure.at(far * (1 + sign * 1e-9)))
        raise Unsound("does not increase" if finite else "is not finite", far)
    if found is not None:
        _require_sound(pressure, *sorted((start, found)))
    return found
