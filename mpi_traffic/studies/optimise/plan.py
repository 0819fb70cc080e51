"""From a case with [optimise] to one problem for each of its models, checked before any starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi_traffic.case import document
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading import unused
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import has_several_days
from mpi_traffic.loading.load import Source, Written, apply_settings, load_case, read_source
from mpi_traffic.setting.driving import measured_ends
from mpi_traffic.studies.optimise.candidates import Optimising, Options
from mpi_traffic.studies.search import cases
from mpi_traffic.studies.search.problem import solve_alone
from mpi_traffic.studies.search.unknowns import Bounds, Unknowns, read_study, written_value

EXAMPLE = '"parameters.meter" = [200, 2000]'
SNAPSHOTS = 40  # unless the case says otherwise: enough to draw a queue


@dataclass(frozen=True)
class Plan:
    name: str
    folder: Path
    problems: list[Optimising]
    notices: list[str]


def plan_optimise(source: Source, settings: Mapping[str, Any], folder: Path | None) -> Plan:
    written = read_source(source)
    given = apply_settings(written.document, settings)
    options, bounds = read_study("optimise", given.get("optimise", {}), Options, EXAMPLE)
    entries = cases.macro_entries(given, "optimise")
    folder = folder or Path("results", f"{written.name}-optimise")
    cases.check_folder(folder, source, entries)
    shared = document.changed(cases.shared_by_models(given, written.directory), {"optimise": None})
    checked, used, notices = {}, set(), cases.notices(given, "optimise", {})
    for index, (name, entry) in enumerate(entries.items()):
        alone = written._replace(document=shared | {"macro": [entry]}, name=cases.stem_of(name))
        case = load_case(alone)
        _check_nobody_is_turned_away(case, options)
        written = written._replace(measurements=case.measurements)
        every = shared.get("output", {}).get("every", case.time.end / SNAPSHOTS)
        drawn = document.changed(alone.document, {"output.every": every})
        alone = alone._replace(document=drawn, measurements=written.measurements)
        own, idle = cases.own_keys(bounds, index, name, entry), unused.unused_keys(case)
        own = {key: own[key] for key in own if own[key] not in idle}
        used |= set(own)
        notices += case.notices
        checked[name] = alone, load_case(alone), {own[key]: bounds[key] for key in own}
    cases.check_all_used("optimise", bounds, used, entries)
    problems = [_problem(name, *each, options) for name, each in checked.items()]
    return Plan(written.name, folder, problems, list(dict.fromkeys(notices)))


def _check_nobody_is_turned_away(case: Case, options: Options) -> None:
    """Whoever is turned away has no delay, so the best plan would be to let nobody in."""
    road, danger = case.solved_road, "and a plan could win by that"
    if not road.is_open:
        raise refusal("road.ends", case.road.ends, 'has no delay to optimise; write "open"')
    if has_several_days(case):
        remedy = "choose the day to plan for with measured.from and measured.to"
        raise refusal("measured.daily", True, f"makes a run of each of several days; {remedy}")
    if not (road.upstream and road.upstream.queues):
        remedy = "give [upstream] a flow, and queue = true"
        if "upstream" in measured_ends(case):
            remedy = "set measured.demand = 1, so that the counted traffic waits"
        raise InputError(
            f"upstream.queue is false, so demand can be turned away, {danger}; {remedy}"
        )
    for k, ramp in enumerate(case.ramp):
        if ramp.flow is not None and not ramp.queue:
            raise InputError(
                f"ramp.{k}.queue is false, so demand can be turned away, {danger}; "
                f"add queue = true to the [[ramp]] that starts at {ramp.start:g}"
            )
    if options.most_waiting and not road.on_ramps:
        complaint = "is for on-ramps, and the case has none; remove it"
        raise refusal("optimise.most_waiting", options.most_waiting, complaint)


def _problem(
    name: str, alone: Written, case: Case, bounds: dict[str, Bounds], options: Options
) -> Optimising:
    unknowns, filled = Unknowns.of(bounds, case, "optimise"), case.to_dict()
    first = {u.key: written_value(filled, u.key) for u in unknowns.keys if not u.varying}
    for key in (key for key in first if not isinstance(first[key], int | float)):
        complaint = "is no number in the case; correct its name, or set it to what holds today"
        raise refusal(f"optimise.{key}", list(bounds[key]), complaint)
    before = solve_alone(case, lambda: None)
    return Optimising(name, unknowns, unknowns.point(first), options, alone, case, before)
