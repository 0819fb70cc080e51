"""The answers of one solver at the end of its run, in plain words and the user's units."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from mpi_traffic.analysis.columns import aligned
from mpi_traffic.analysis.scores import with_unit
from mpi_traffic.loading.case import Case
from mpi_traffic.simulation.answers import Answers
from mpi_traffic.simulation.track import Track

# Less than this part of the demand is round-off.
NOBODY = 1e-6


def figure(number: float) -> str:
    """To four digits, but never with an exponent for a large one."""
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"


def answer_lines(case: Case, name: str, track: Track) -> list[str]:
    """Collective."""
    if case.solved_road.keeps_its_mass:
        return []
    tally, outside = track.tally(), track.outside()
    account, vehicles = track.account(tally, outside), " vehicles" if case.units else " of mass"
    lines = []
    if answers := track.answers:
        lines.append(_of_the_delay(case, *track.time_spent_and_lost(tally, outside)))
        lines += _of_the_trip(case, answers, track.solver.time)
    if len(queues := outside.most_waiting[outside.most_waiting > 0]):
        where = " at one place" * (len(queues) > 1)
        still = f", and {figure(account.waiting)} still do at the end" if account.waiting else ""
        lines.append(f"up to {figure(queues.max())}{vehicles} wait to enter{where}{still}")
    if account.turned_away > NOBODY * account.demanded:
        lines.append(
            f"{figure(account.turned_away)}{vehicles} could not enter and were turned away, "
            "which counts as no delay; with queue = true they would wait"
        )
    return [f"{name}: {line}" if k == 0 else f"  {line}" for k, line in enumerate(lines)]


def class_lines(case: Case, tracks: Iterable[Track]) -> list[str]:
    """Collective. A row for each class of each solver."""
    if not case.classes:
        return []
    mass, hours = (" (veh)", " (veh·h)") if case.units else ("", "")
    headings = [f"on the road{mass}", with_unit(case, "mean speed at the end", "speed")]
    if case.solved_road.is_open:
        trips = (with_unit(case, label, "time") for label in ("best trip", "worst trip"))
        headings = [f"entered{mass}", f"delay{hours}", *trips]
    rows = [["by class", *headings]]
    for track in tracks:
        for name, each in track.classes.items():
            figures = ("–" if math.isnan(f) else figure(f) for f in _of_a_class(case, each))
            rows.append([f"  {track.model.name}, {name}", *figures])
    return aligned(rows)


def _of_a_class(case: Case, track: Track) -> list[float]:
    if answers := track.answers:
        delay = case.hours * track.time_spent_and_lost(track.tally(), track.outside())[1]
        trips = answers.worst.shortest_trip, answers.worst.longest_trip
        return [track.totals().entered, delay, *(case.scales.time * trip for trip in trips)]
    fields = track.profiles()
    density = fields["density"].mean()
    speed = np.nansum(fields["density"] * fields["speed"]) / (fields["density"].sum() or math.nan)
    return [density * case.road.length / case.scales.density, speed]


def _of_the_delay(case: Case, spent: float, delay: float) -> str:
    spent, delay = case.hours * spent, case.hours * delay
    # The cells blur where a trip begins and ends, by about this much.
    delay = delay if delay > 1e-4 * spent else 0.0
    unit = " vehicle-hours" if case.units else ""
    return f"the delay is {figure(delay)}{unit}, of {figure(spent)} spent in all"


def _of_the_trip(case: Case, answers: Answers, now: float) -> Iterator[str]:
    worst, scale, time = answers.worst, case.scales.time, case.unit("time")
    if worst.since:
        yield (
            f"the checkpoint had no record of trips, queues or vehicles turned away, so what "
            f"follows is for the time from t = {worst.since * scale:g}{time} on"
        )
    if math.isnan(worst.longest_trip):
        yield "no trip is over by the end, so there is no travel time"
    else:
        yield (
            f"the trip takes {figure(worst.shortest_trip * scale)}{time} at best, and "
            f"{figure(worst.longest_trip * scale)}{time} for a vehicle that arrives at "
            f"t = {figure(worst.arrival * scale)}{time}"
        )
        lasted = now - answers.under_way["arrival"].min(initial=math.inf)
        if lasted > max(0.95 * worst.longest_trip, 1.05 * worst.shortest_trip):
            yield "trips that are not over by the end may take longer; raise time.end to see them"
    if worst.queue_length:
        when = f"t = {figure(worst.queue_time * scale)}{time}"
        yield f"the queue grows to {figure(worst.queue_length)}{case.unit('length')}, at {when}"
    else:
        yield "there is no queue on the road"
