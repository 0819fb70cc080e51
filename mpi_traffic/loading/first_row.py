"""What a case takes from its measurements, and what must hold between the two."""

import math
from dataclasses import replace

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.errors import refusal
from mpi_traffic.loading.case import Case
from mpi_traffic.measurements.profile import Profile
from mpi_traffic.measurements.series import Series
from mpi_traffic.setting.driving import STATION_OF_END, ends_follow_the_law, measured_ends, solved

# V counts as stopping the traffic where it has fallen to this part of the free speed.
CRAWL = 0.05
# Real data scatter well past a fitted jam density, and roads are nearly empty at night.
MOST_JAM_DENSITIES, LEAST_JAM_DENSITIES = 3, 1e-3
MOST_TOP_SPEEDS = 1.5


def with_first_row(case: Case) -> Case:
    """The case with its notices from the file, and with the initial data that it leaves out."""
    found = case.measurements
    if found is None:
        return case
    _check_keys(case)
    notices = case.notices + found.notices + _check_speeds(case)
    return replace(case, notices=notices, profile=first_profile(case))


def first_profile(case: Case) -> Profile | None:
    """From the first row, unless the case has initial data of its own."""
    found = case.measurements
    if not found or case.initial.file is not None or case.initial.density is not None:
        return case.profile
    row = {"density": found.density[0].copy(), "speed": found.speed[0].copy()}
    for name, values in row.items():
        for station in STATION_OF_END.values():
            if series := Series.bridging(found.t, getattr(found, name)[:, station]):
                values[station] = series.at(0.0)
    places = (found.x - case.road.start) / case.road.length
    columns = {"x": np.concatenate([[0.0], places[(places > 0) & (places < 1)], [1.0]])}
    for name, values in (("density", row["density"]), (case.state, row["speed"])):
        along_road = Series.bridging(places, solved(case, name, values))
        if along_road and getattr(case.initial, name) is None:
            columns[name] = along_road.at(columns["x"])
    return Profile(columns)


def _check_keys(case: Case) -> None:
    found, road = case.measurements, case.road
    assert found and case.measured
    for end, key, place, inwards in (
        ("upstream", "road.start", road.start, 1),
        ("downstream", "road.end", road.end, -1),
    ):
        station = found.x[STATION_OF_END[end]]
        if math.isclose(place, station, abs_tol=1e-9 * road.length):
            continue
        if inwards * (place - station) > 0:
            remedy = "leave it out, and list stations in measured.skip to shorten the road"
            raise refusal(key, place, f"leaves the station at {station:g} off the road; {remedy}")
        if end in measured_ends(case):
            remedy = f"leave it out, or give [{end}]"
            raise refusal(key, place, f"is not at the station at {station:g}; {remedy}")
    _check_times(case)
    counts = all((run.flow[:, 0] >= 0).any() for run in found.of_runs)
    follows = counts and "upstream" in measured_ends(case) and case.vehicles.has_speed_law
    if case.measured.demand and not follows:
        needs = "the first station's flow on every day, a model.speed in rho, and no [upstream]"
        raise refusal("measured.demand", case.measured.demand, f"needs {needs}; or remove it")
    if ends_follow_the_law(case) and not case.vehicles.has_speed_law:
        complaint = "needs a speed as a function of rho; give that as model.speed, or remove this"
        raise refusal("measured.end_speed", "law", complaint)
    for key, value in tables.as_dict(case.initial).items():
        if key.endswith("_scale") and case.initial.file is None:
            raise refusal(f"initial.{key}", value, "applies only to initial.file; remove it")


def _check_times(case: Case) -> None:
    found, end = case.measurements, case.time.end
    assert found and case.measured
    if end > (longest := max(run.t[-1] for run in found.of_runs)) * (1 + 1e-9):
        what = "the last measurement" + " of every day" * found.has_several_days
        raise refusal("time.end", end, f"is past {what}; make it at most {longest:.12g}")
    if case.measured.warm_up >= end:
        complaint = f"leaves nothing to score; make it less than {end:g}"
        raise refusal("measured.warm_up", case.measured.warm_up, complaint)
    last = found.t[-1] if found.has_several_days else end
    written = case.document["measured"].get("score_from")
    # A fitted case may be run for one of its fitted days.
    if case.score_from > last and (found.has_several_days or not case.measured.daily):
        complaint = f"leaves nothing to score; make it less than t = {last:g}"
        raise refusal("measured.score_from", written, complaint)


def _driving(field: Reals) -> Reals:
    values = np.concatenate([field[0, 1:-1], field[:, 0], field[:, -1]])
    return values[values > 0]


def _check_speeds(case: Case) -> tuple[str, ...]:
    assert case.measurements
    speeds, top = _driving(case.measurements.speed), case.scales.speed
    if speeds.size and (usual := np.median(speeds)) > MOST_TOP_SPEEDS * top:
        remedy = "raise it, or state the true units in the file's header and in [units]"
        complaint = f"is far below the measured speeds, of {usual:.3g} typically; {remedy}"
        raise refusal("model.top_speed", top, complaint)
    if case.vehicles.needs_state and (faster := (speeds > top).sum()):
        return (
            f"{faster:,} speeds at the ends or at the start, up to {speeds.max():.4g}, are above "
            f"model.top_speed = {top:g} and enter as that; raise it to keep them",
        )
    return ()


def check_speed_law(case: Case) -> None:
    """Refuse measured densities that are on another scale than those of V."""
    if not case.measurements or case.state != "speed" or not case.vehicles.has_speed_law:
        return
    densities = _driving(case.measurements.density)
    if not densities.size:
        return
    busy = float(np.quantile(densities, 0.9))
    probes = busy / np.array([1e9, MOST_JAM_DENSITIES, LEAST_JAM_DENSITIES, 1e-9])
    speeds = case.speed_formula.at(probes, *_places_and_times(case))
    free, lighter, denser, densest = np.nan_to_num(speeds).max(axis=(0, 1))
    if lighter <= CRAWL * free:
        relation = f"stops the traffic at under 1/{MOST_JAM_DENSITIES} of"
    elif denser > CRAWL * free >= densest:
        relation = f"stops the traffic only at over {1 / LEAST_JAM_DENSITIES:,.0f} times"
    else:
        return
    raise refusal(
        "model.speed",
        case.model.speed,
        f"{relation} the density {busy:.3g} that is measured at busy times; correct its jam "
        "density, which is of all lanes together, or state the true units in the file's header",
    )


def _places_and_times(case: Case) -> tuple[Reals, Reals]:
    x, t = case.solved_road.samples_for(case.speed_formula)
    return x, t * case.scales.time
