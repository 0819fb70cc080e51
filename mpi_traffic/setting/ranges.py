"""The first time at which V, an end or a ramp leaves its range. All is in the case's units."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import is_stepwise
from mpi_traffic.limits import LARGEST
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.road import distinct
from mpi_traffic.setting import driving
from mpi_traffic.setting.setting import Setting

ROUND_OFF = 1e-12
# V is sampled on fewer densities where it must be sampled in x or t too.
DENSITIES, FEW_DENSITIES = 4097, 33
TIMES, FEW_TIMES = 4097, 257
BISECTIONS = 30


class Breach(NamedTuple):
    time: float
    error: InputError


class Range(NamedTuple):
    """What must lie in [0, top] at all times."""

    key: str
    given: object
    top: float
    points: dict[str, Reals]  # the values of its other variables, one per column
    at: Callable[[Reals], Reals]  # from a column of times to [time, point]
    times: Reals
    what: str = ""


def outside(found: Reals, top: float) -> NDArray[np.bool_]:
    slack = ROUND_OFF * (top if top < np.inf else 1)
    return ~(np.isfinite(found) & (found >= -slack) & (found <= min(top + slack, LARGEST)))


def require_within(
    key: str, given: object, found: Reals, top: float, points: dict[str, Reals], what: str = ""
) -> None:
    wrong = outside(found, top)
    if wrong.any():
        at = int(np.argmax(np.where(wrong, np.abs(np.nan_to_num(found)), -1)))
        place = ", ".join(f"{name} = {values[at]:g}" for name, values in points.items())
        allowed = "finite and not negative" if top == np.inf else f"within [0, {top:g}]"
        value = f"{found[at]:.15g}" if f"{found[at]:g}" == f"{top:g}" else f"{found[at]:g}"
        complaint = f"gives {what}{value}{place and ' at '}{place}; keep it {allowed}"
        raise refusal(key, list(given) if isinstance(given, tuple) else given, complaint)


def first_breach(case: Setting) -> Breach | None:
    of_speeds = (limits for each in case.each_class for limits in _of_speed(each))
    found = filter(None, map(_breach, [*of_speeds, *_of_ends(case), *_of_ramps(case)]))
    return min(found, key=lambda breach: breach.time, default=None)


def _breach(limits: Range) -> Breach | None:
    def is_wrong(times: Reals) -> NDArray[np.bool_]:
        return np.asarray(outside(limits.at(times[:, None]), limits.top).any(axis=1))

    wrong = is_wrong(limits.times)
    if not wrong.any():
        return None
    first = int(wrong.argmax())
    good, bad = limits.times[max(first - 1, 0)], limits.times[first]
    shown = bad  # Right at the breach, the value is off by a hair only.
    for _ in range(BISECTIONS):
        middle = 0.5 * (good + bad)
        good, bad = (good, middle) if is_wrong(np.array([middle]))[0] else (middle, bad)
    found = limits.at(np.array([[shown]]))[0]
    when = {"t": np.full(len(found), shown)} if shown else {}
    try:
        require_within(
            limits.key, limits.given, found, limits.top, limits.points | when, limits.what
        )
    except InputError as error:
        return Breach(float(bad), error)
    return None


def _times(case: Setting, formulas: Collection[Formula], count: int = TIMES) -> Reals:
    times = case.solved_road.sample_times * case.scales.time
    if not any(formula.uses("t") for formula in formulas):
        return times[:1]
    if all(is_stepwise(formula, "t") for formula in formulas):
        return times
    return np.union1d(times, np.linspace(0, case.time.end, count))


def highest_given_density(case: Setting) -> float:
    """With classes, the highest load."""
    case = case.whole
    road, times = case.solved_road, case.solved_road.sample_times * case.scales.time
    given = [road.initial.load, driving.densities_of_all_days(case)]
    for end, place in ((road.upstream, road.start), (road.downstream, road.end)):
        if end and end.density:
            given.append(end.density.at(road.sample_times) * case.mean_size.at(place, times))
    found = np.concatenate(given)
    return float(found[np.isfinite(found)].max()) * case.scales.density


def _of_speed(case: Setting) -> Iterator[Range]:
    """Where the jam density depends on x, V may be negative for densities that are elsewhere."""
    if case.state == "headway" or (case.units and not case.vehicles.has_speed_law):
        return
    speed, road, top = case.speed_formula, case.solved_road, case.scales.speed
    key, given = case.key("model.speed"), case.model.speed
    times = distinct(speed, "t", _times(case, [speed], FEW_TIMES if speed.uses("x") else TIMES))
    count = FEW_DENSITIES if speed.uses("x", "t") else DENSITIES
    rho = np.linspace(0, highest_given_density(case), count)
    if not speed.uses("x") and not case.measured:
        yield Range(key, given, top, {"rho": rho}, lambda t: speed.at(rho, 0, t), times)
        return
    densities, x = (axis.ravel() for axis in np.meshgrid(rho, road.samples_for(speed)[0]))
    lowest = np.where(densities > 0, 0, -np.inf)
    points = {"rho": densities} | ({"x": x} if speed.uses("x") else {})
    yield Range(
        key, given, top, points, lambda t: np.maximum(speed.at(densities, x, t), lowest), times
    )
    if case.measured:  # Measured densities scatter past any jam density.
        return
    places = np.union1d(road.initial.centres, road.sample_places[1:-1])
    within = road.initial.edges[1:-1].searchsorted(places, "right")
    start = {"rho": road.initial.load[within] * case.scales.density, "x": places}
    yield Range(key, given, top, start, lambda t: speed.at(*start.values(), t), times[:1])
    for name, place in zip(tables.ENDS, (road.start, road.end), strict=True):
        if (density := getattr(getattr(case, name), "density", None)) is not None:
            formula = case.arithmetic.read(f"{name}.density", density, ("t",))
            # A negative density is its own breach.
            there = replace(formula, tree=("max", formula.tree, 0.0))
            there = there.combined("*", case.mean_size.substitute(x=float(place)))
            law = speed.substitute(rho=there, x=float(place))
            what = "V the value "
            yield Range(f"{name}.density", density, top, {}, law.at, _times(case, [law]), what)


def _of_ends(case: Setting) -> Iterator[Range]:
    top = case.scales.speed * case.driver.top_state
    for name in filter(lambda name: getattr(case, name), tables.ENDS):
        keys = getattr(case, name).formulas
        read = {k: case.arithmetic.read(f"{name}.{k}", given, ("t",)) for k, given in keys.items()}
        times = _times(case, read.values())
        for key, formula in read.items():
            highest = top if key == case.state else np.inf
            yield Range(f"{name}.{key}", keys[key], highest, {}, formula.at, times)
        if case.state in read:
            reach = _both_sides(read[case.state].at, read["spread"].at)
        elif keys["spread"] and (end := getattr(case.solved_road, name)):
            reach = _reach_of_derived_state(case, end)
            times = _times(case, [*read.values(), case.speed_formula], FEW_TIMES)
        else:
            continue
        yield Range(f"{name}.spread", keys["spread"], top, {}, reach, times, f"a {case.state} of ")


def _reach_of_derived_state(case: Setting, end: End) -> Callable[[Reals], Reals]:
    """Where V or the initial data give the mean. An empty road has no states to spread."""

    def reach(t: Reals) -> Reals:
        density, state, spread, _ = end.over(t[:, 0] / case.scales.time)
        sides = np.where(density > 0, [state - spread, state + spread], 0.0)
        return sides.T * case.scales.of(case.state)

    return reach


def _both_sides(
    mean: Callable[[Reals], Reals], spread: Callable[[Reals], Reals]
) -> Callable[[Reals], Reals]:
    return lambda t: mean(t) + spread(t) * np.array([-1, 1])


def _of_ramps(case: Setting) -> Iterator[Range]:
    """At higher densities a flow may be negative, and counts as 0: that is how a ramp yields."""
    for k, ramp in enumerate(case.ramp):
        for name, given in ramp.formulas.items():
            flow = case.arithmetic.read(f"ramp.{k}.{name}", given, ("rho", "t"))
            times, empty = _times(case, [flow]), flow.substitute(rho=0.0)
            yield Range(f"ramp.{k}.{name}", given, np.inf, {}, empty.at, times)


def expected_range(case: Setting) -> Reals:
    """From 0 to the largest given density or headway: where V, Ψ and g must be in range."""
    data = case.initial_data
    if case.state == "headway":
        return np.linspace(0, (data.state + data.spread).max(), DENSITIES)
    top = highest_given_density(case) / case.scales.density
    return np.linspace(0, top or case.solved_road.densest, DENSITIES)
