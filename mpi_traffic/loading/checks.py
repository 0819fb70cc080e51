"""What must hold between the keys of a case, and for the values that its formulas take."""

import itertools

import numpy as np

from mpi_traffic import limits
from mpi_traffic.case import tables
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.loading import class_checks, road_checks
from mpi_traffic.loading.case import Case
from mpi_traffic.setting import ranges
from mpi_traffic.setting.ranges import require_within


def check(case: Case) -> None:
    if not case.particles and not case.macro:
        raise InputError("the case has nothing to solve; add [particles] or a [[macro]] table")
    _check_sizes(case)
    road_checks.check_keys(case)
    _check_initial_keys(case)
    class_checks.check_shares(case)
    _check_initial_values(case)
    _check_model(case)
    _check_traffic(case)
    for each in filter(lambda each: each.kernel.eta, case.each_class):
        _check_kernel(each)
    for k, macro in enumerate(case.macro):
        if macro.name in [other.name for other in case.macro[:k]]:
            raise refusal(
                "macro.name", macro.name, "is used twice; give each [[macro]] its own name"
            )
    for model in case.models:
        model.check()


def check_road(road: tables.Road) -> None:
    if not 1e-6 * max(abs(road.start), 1e-90) < road.length < 1e100:
        raise refusal("road.end", road.end, f"is not clear of road.start = {road.start}; raise it")


def _check_sizes(case: Case) -> None:
    length, output = case.road.length, case.output
    widths = [("output.dx", output.dx), *(("macro.dx", macro.dx) for macro in case.macro)]
    if case.particles:
        given = "dx" in case.document["particles"]
        widths.append(("particles.dx" if given else "Δx from kernel.eta", case.particles.dx))
    for key, dx in widths:
        if dx and length / dx > limits.CELLS * (1 + TOLERANCE):
            remedy = f"make it at least {length / limits.CELLS:g}"
            raise refusal(key, dx, f"makes more than {limits.CELLS:,} cells; {remedy}")
    if output.every and case.time.end / output.every > limits.SNAPSHOTS * (1 + TOLERANCE):
        remedy = f"make it at least {case.time.end / limits.SNAPSHOTS:g}"
        complaint = f"makes more than {limits.SNAPSHOTS:,} snapshots; {remedy}"
        raise refusal("output.every", output.every, complaint)
    cells = [model.output_grid.cells for model in case.models if model.knows_spread]
    if output.speed_bins and not cells:
        complaint = "needs [particles] or the kinetic model; remove it"
        raise refusal("output.speed_bins", output.speed_bins, complaint)
    if (output.speed_bins or 0) * max(cells, default=0) > limits.DISTRIBUTION_BINS:
        complaint = f"makes more than {limits.DISTRIBUTION_BINS:,} bins in x and v; lower it"
        raise refusal("output.speed_bins", output.speed_bins, complaint)


def _check_initial_keys(case: Case) -> None:
    initial, road = tables.as_dict(case.initial), case.road
    measured = case.profile.columns if case.profile else {}
    if case.model.psi and case.state != "headway":
        raise refusal("model.psi", case.model.psi, "is only used by the headway model; remove it")
    other = "headway" if case.state == "speed" else "speed"
    for key in (other, f"{other}_scale"):
        if key in initial:
            remedy = f"give initial.{key.replace(other, case.state)} instead"
            raise refusal(f"initial.{key}", initial[key], f"is not used by this model; {remedy}")
    needs_state = not case.vehicles.has_speed_law and (initial.get("density") != 0 or case.ramp)
    for key in ("density", case.state):
        if key in initial and key in measured:
            raise refusal(f"initial.{key}", initial[key], "is also in initial.file; keep one")
        if key not in initial and key not in measured and (needs_state or key == "density"):
            file = case.initial.file
            reason = f", and {file} has no such column" if file else ""
            raise tables.missing(f"initial.{key}", reason)
        if f"{key}_scale" in initial and not measured:
            complaint = "applies only to initial.file; remove it"
            raise refusal(f"initial.{key}_scale", initial[f"{key}_scale"], complaint)
    breaks = case.initial.breaks
    if any(a >= b for a, b in itertools.pairwise([road.start, *breaks, road.end])):
        remedy = f"list them in rising order, strictly between {road.start} and {road.end}"
        raise refusal("initial.breaks", list(breaks), f"do not cut the road; {remedy}")
    for key in ("density", case.state, "spread"):
        if isinstance(initial.get(key), tuple) and len(initial[key]) != len(breaks) + 1:
            complaint = (
                f"has {len(initial[key])} values, but initial.breaks = {list(breaks)} makes "
                f"{len(breaks) + 1} pieces; give one value per piece"
            )
            raise refusal(f"initial.{key}", list(initial[key]), complaint)


def _check_initial_values(case: Case) -> None:
    data, state = case.initial_data, case.state
    place, unit = {"x": data.centres}, case.scales.of(state)
    top = unit * case.driver.top_state
    for key, field, highest in (
        ("density", data.density * case.scales.density, np.inf),
        (state, data.state * unit, top),
        ("spread", data.spread * unit, np.inf),
    ):
        require_within(f"initial.{key}", getattr(case.initial, key), field, highest, place)
    for sign in (-1, 1):
        reached = np.where(data.density > 0, data.state + sign * data.spread, 0) * unit
        require_within("initial.spread", case.initial.spread, reached, top, place, f"a {state} of ")


def _check_traffic(case: Case) -> None:
    road, times = case.solved_road, case.solved_road.sample_times
    if case.mass > 1e-100 or (road.upstream and road.upstream.highest_density(times) > 1e-100):
        return
    if not road.highest_demand > 1e-100:
        given = case.initial.density if case.initial.file is None else case.initial.file
        remedy = "make it positive somewhere" + (", or let traffic in" if road.is_open else "")
        raise refusal("initial.density", given, f"leaves the road empty; {remedy}")


def _check_model(case: Case) -> None:
    model, points = case.model, ranges.expected_range(case)
    try:
        if case.state == "headway":
            speeds = case.speed_formula.at(points)
            require_within("model.speed", model.speed, speeds, 1, {"s": points})
        if (breach := case.breach) and breach.time <= 1e-9 * case.time.end:
            raise breach.error
    except InputError as error:
        scale = case.state.replace("speed", "density")
        scalable = case.initial.file and str(error).startswith("model.speed")
        raise InputError(
            f"{error}, or raise initial.{scale}_scale" if scalable else error
        ) from None
    if (psi := case.driver.psi) and model.lam:
        require_within("model.psi", model.psi, psi.at(points, model.lam), np.inf, {"s": points})


def _check_kernel(case: Case) -> None:
    kernel, length, shape = case.look_ahead, case.road.length, case.key("kernel.shape")
    if kernel.eta > length:
        complaint = f"exceeds the road; make it at most {length:g}"
        raise refusal(case.key("kernel.eta"), kernel.eta, complaint)
    y = kernel.samples
    require_within(shape, case.kernel.shape, kernel.at(y), np.inf, {"y": y})
    if not (kernel.highest > 0 and kernel.first_moment > 0):
        complaint = "is zero all over [0, eta]; make it positive somewhere"
        raise refusal(shape, case.kernel.shape, complaint)
