"""From a case with [fit] to one problem for each of its models, all checked before any starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpi_traffic.analysis.scores import INTERPOLATION, USUAL_DAY, Scorer
from mpi_traffic.case import document, tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading import unused
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.days import read_off
from mpi_traffic.loading.load import Source, Written, apply_settings, load_case, read_source
from mpi_traffic.loading.measured import measurements_of, with_fitted_stations
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.studies.fit.candidates import Fitting
from mpi_traffic.studies.fit.table import Options, read_fit
from mpi_traffic.studies.search import cases
from mpi_traffic.studies.search.unknowns import Bounds, Unknowns, Values, written_value

TRIES_FOR_A_VALID_CASE = 30


@dataclass(frozen=True)
class Plan:
    name: str
    folder: Path
    options: Options
    until: float
    problems: list[Fitting]
    whole: list[Written]  # each model's case on all measurements, scored from `until` on
    case: Case  # the first of those, before its fit
    notices: list[str]

    @property
    def until_in_words(self) -> str:
        date = self.whole[0].document["measured"]["score_from"]
        return date if isinstance(date, str) else f"t = {self.until:.12g}"

    @property
    def aim(self) -> str:
        targets, loss = " and ".join(self.options.targets), self.problems[0].loss
        return f"{targets} before {self.until_in_words} by the {loss.name}"


def plan_fit(source: Source, settings: Mapping[str, Any], folder: Path | None) -> Plan:
    written = read_source(source)
    given = apply_settings(written.document, settings)
    if "measured" not in given:
        raise tables.missing("measured.file", ", and a fit needs it")
    options, bounds = read_fit(given.get("fit", {}))
    entries = cases.macro_entries(given, "a fit")
    for name in entries.keys() & {INTERPOLATION, USUAL_DAY}:
        raise refusal("macro.name", name, "is that of a baseline; choose another")
    folder = folder or Path("results", f"{written.name}-fit")
    cases.check_folder(folder, source, entries)
    instead = "fit.until takes its place; measured.warm_up leaves out the first times"
    notices = cases.notices(given, "a fit", {"measured.score_from": instead})
    found = written.measurements or measurements_of(given, written.directory)
    until, date = (
        _first_held_out_day(options, found)
        if found.has_several_days
        else (_until(options, given, found), "")
    )
    found = with_fitted_stations(found, until)
    known = found.before(until)
    shared = cases.shared_by_models(given, written.directory)
    shared["measured"]["score_from"] = date or until
    if found.unobserved.size:  # On another day they could be back, and lengthen the road.
        shared["measured"]["skip"] = [
            *shared["measured"].get("skip", []),
            *found.unobserved.tolist(),
        ]
    problems, whole, fitted = [], [], set()
    for index, (name, entry) in enumerate(entries.items()):
        own = cases.own_keys(bounds, index, name, entry)
        alone = written._replace(document=shared | {"macro": [entry]}, measurements=known)
        problem, pruned = _problem(
            name, alone, {own[k]: bounds[k] for k in own}, options, found.has_several_days
        )
        fitted |= {key for key in own if own[key] in [u.key for u in problem.unknowns.keys]}
        problems.append(problem)
        stem = cases.stem_of(name)
        whole.append(written._replace(document=pruned, name=stem, measurements=found))
    cases.check_all_used("fit", bounds, fitted, entries)
    first = [load_case(w, p.unknowns.values(p.start)) for w, p in zip(whole, problems, strict=True)]
    for scorer, side in ((Scorer(first[0], 0.0, until), "before"), (Scorer(first[0]), "after")):
        for target in (t for t in options.targets if not scorer.known(t).any()):
            complaint = f"leaves no {target} at an inner station {side} it; move it"
            raise refusal("fit.until", until, complaint)
    notices = [*dict.fromkeys(notice for case in first for notice in case.notices), *notices]
    return Plan(written.name, folder, options, until, problems, whole, first[0], notices)


def _until(options: Options, given: Document, found: Measurements) -> float:
    t = found.t
    end = values.read("time.end", given.get("time", {}).get("end", t[-1]), values.positive)
    until = end / 2 if options.until is None else options.until
    if isinstance(until, str):
        until = values.read("fit.until", until, found.time_of)
    if not t[1] < until < min(end, t[-1]):
        complaint = (
            f"is outside the span or at its edge; time counts from the first row, so keep it "
            f"above {t[1]:g} and below {min(end, t[-1]):g}"
        )
        raise refusal("fit.until", options.until or until, complaint)
    return float(until)


def _first_held_out_day(options: Options, found: Measurements) -> tuple[float, str]:
    """Its first time, and its date if it has one."""
    starts = [float(found.t[day.rows.start]) for day in found.runs]
    until = starts[(len(starts) + 1) // 2 % len(starts)] if options.until is None else options.until
    if isinstance(until, str):
        until = values.read("fit.until", until, found.time_of)
    fitted = int(np.searchsorted(starts, until))
    if not 0 < fitted < len(starts) or until <= found.t[found.runs[fitted - 1].rows][-1]:
        dates = [day.date or f"{start:g}" for day, start in zip(found.runs, starts, strict=True)]
        remedy = f"write the first day to hold out, after {dates[0]} and up to {dates[-1]}"
        raise refusal("fit.until", options.until, f"does not lie between two days; {remedy}")
    return starts[fitted], found.runs[fitted].date


def _problem(
    name: str, alone: Written, bounds: dict[str, Bounds], options: Options, keeps_end: bool
) -> tuple[Fitting, Document]:
    """Also returns the model's case, without the keys that it does not use."""
    assert alone.measurements
    for_all_times: Document = dict.fromkeys(("measured.score_from", "optimise"))
    for_all_times["output"] = {"every": float(alone.measurements.t[-1])}  # No snapshot is needed.
    for_all_times |= {} if keeps_end else {"time": None}
    training = alone._replace(document=document.changed(alone.document, for_all_times))
    first, case = _valid_start(name, training, bounds)
    idle = dict.fromkeys(key for key in unused.unused_keys(case) if key != "model.kind")
    # What is read off the fitted times is written out, so that it holds on any other day.
    fixed = read_off(case) | idle
    training = training._replace(document=document.changed(training.document, fixed))
    unknowns = Unknowns.of({k: pair for k, pair in bounds.items() if k not in idle}, case, "fit")
    problem = Fitting(name, unknowns, unknowns.point(first), options, training)
    return problem, document.changed(alone.document, fixed)


def _valid_start(name: str, given: Written, bounds: dict[str, Bounds]) -> tuple[Values, Case]:
    """As the case is written, if that will do."""
    first: Values = {}
    for key, pair in bounds.items():
        value = written_value(given.document, key)
        if isinstance(value, int | float) and pair.low <= value <= pair.high:
            first[key] = value
        elif not isinstance(value, Mapping):
            first[key] = pair.value(0.5)
    generator, first_error = np.random.default_rng(0), None
    for _ in range(TRIES_FOR_A_VALID_CASE):
        try:
            case = load_case(given, first)
            unknowns = Unknowns.of(bounds, case, "fit")
            return first, load_case(given, unknowns.values(unknowns.point(first)))
        except InputError as error:
            first_error = first_error or error
        first = {key: pair.value(generator.random()) for key, pair in bounds.items()}
    raise InputError(f"{name} is invalid at all values tried within [fit]: {first_error}")
