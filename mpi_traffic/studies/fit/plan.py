"""From a case with [fit] to one problem for each of its models, all checked before any starts."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import mpi_traffic
from mpi_traffic import limits
from mpi_traffic.analysis.scores import INTERPOLATION, Scorer
from mpi_traffic.case import document, tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.io import files
from mpi_traffic.loading import unused
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.choosing import read_macro
from mpi_traffic.loading.load import Source, Written, apply_settings, load_case, read_source
from mpi_traffic.loading.measured import find_file, measured_table, measurements_of
from mpi_traffic.models.laws import LAWS
from mpi_traffic.studies.fit.table import LOSSES, Bounds, Loss, Options, read_fit

Point = tuple[float, ...]  # a place from 0 to 1 for each fitted key
# Of no use to one macroscopic model on its own.
LEFT_OUT = ("fit", "sweep", "particles", "output.file", "output.speed_bins")
TRIES_FOR_A_VALID_CASE = 30
LONGEST_STEM = 100


@dataclass(frozen=True)
class Problem:
    """One model. `training` holds no measurement from `until` on: it cannot be seen by mistake."""

    name: str
    bounds: dict[str, Bounds]
    start: Point  # a valid one: as the case is written, if that will do
    target: str
    loss: Loss
    training: Written
    fingerprint: str

    def values(self, point: Sequence[float]) -> dict[str, float]:
        return {key: b.value(p) for (key, b), p in zip(self.bounds.items(), point, strict=True)}


@dataclass(frozen=True)
class Plan:
    name: str
    folder: Path
    options: Options
    until: float
    problems: list[Problem]
    whole: list[Written]  # each model's case on all measurements, scored from `until` on
    case: Case  # the first of those, before its fit
    notices: list[str]


def stem_of(name: str) -> str:
    """A user's name as that of a file: what could mean something there is %-escaped."""
    stem = re.sub(r"^[.-]|[^\w.-]", lambda c: "".join(f"%{b:02X}" for b in c[0].encode()), name)
    if len(stem.encode()) > LONGEST_STEM:
        stem = f"{stem[:20]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return stem


def plan_fit(source: Source, settings: Mapping[str, Any], folder: Path | None) -> Plan:
    written = read_source(source)
    given = apply_settings(written.document, settings)
    if "measured" not in given:
        raise tables.missing("measured.file", ", and a fit needs it")
    options, bounds = read_fit(given.get("fit", {}))
    entries = _macro_entries(given)
    folder = folder or Path("results", f"{written.name}-fit")
    _check_folder(folder, source, list(entries))
    notices = _notices(given)
    found = measurements_of(given, written.directory)
    until = _until(options, given, found.t)
    known = found.before(until)
    shared = document.changed(_with_full_paths(given, written), dict.fromkeys(LEFT_OUT))
    shared["measured"]["score_from"] = until
    problems, whole, fitted = [], [], set()
    for index, (name, entry) in enumerate(entries.items()):
        own = {key: own for key in bounds if (own := _own_key(key, index, name, entry))}
        alone = written._replace(document=shared | {"macro": [entry]}, measurements=known)
        problem, pruned = _problem(name, alone, {own[k]: bounds[k] for k in own}, options)
        fitted |= {key for key in own if own[key] in problem.bounds}
        problems.append(problem)
        whole.append(written._replace(document=pruned, name=stem_of(name), measurements=found))
    for key in (key for key in bounds if key not in fitted):
        complaint = f"is not used by {' or '.join(entries)}; remove it from [fit]"
        raise refusal(f"fit.{key}", list(bounds[key]), complaint)
    cases = [load_case(w, p.values(p.start)) for w, p in zip(whole, problems, strict=True)]
    for scorer, side in (
        (Scorer(cases[0], 0.0, until), "before it"),
        (Scorer(cases[0]), "after it"),
    ):
        if not scorer.known(options.target).any():
            complaint = f"leaves no {options.target} at an inner station {side}; move it"
            raise refusal("fit.until", until, complaint)
    notices = [*dict.fromkeys(notice for case in cases for notice in case.notices), *notices]
    return Plan(written.name, folder, options, until, problems, whole, cases[0], notices)


def _macro_entries(given: Document) -> dict[str, Document]:
    entries = {}
    for entry in given.get("macro", []):
        macro = read_macro(entry, given)
        name = macro.name
        if name in entries:
            raise refusal("macro.name", name, "is used twice; give each [[macro]] its own name")
        if name == INTERPOLATION:
            raise refusal("macro.name", name, "is that of the baseline; choose another")
        # A default that follows other tables stays as it is beside them.
        following = [key for key, default in LAWS[macro.model].options.items() if callable(default)]
        entries[name] = entry | {key: getattr(macro, key) for key in ("model", *following)}
    if not 0 < len(entries) <= limits.MACRO_MODELS:
        raise InputError(
            f"a fit takes 1 to {limits.MACRO_MODELS} [[macro]] tables, and the case has "
            f'{len(entries)}; write one such as model = "nonlocal-speed" for each model to fit'
        )
    return entries


def _check_folder(folder: Path, source: Source, names: list[str]) -> None:
    for path in (folder / f"{stem_of(name)}.toml" for name in names):
        files.check_writable(path, "--output")
        if isinstance(source, str | os.PathLike) and path.resolve() == Path(source).resolve():
            raise refusal("--output", str(folder), f"would replace {path}; choose another place")


def _notices(given: Document) -> list[str]:
    reasons = {
        "particles": "only the [[macro]] models are fitted",
        "sweep": "use the sweep command",
        "output.file": "choose the directory with --output",
        "measured.score_from": "fit.until takes its place",
    }
    return [
        f"{key} has no effect in a fit: {reason}"
        for key, reason in reasons.items()
        if key in given or key.partition(".")[2] in given.get(key.partition(".")[0], {})
    ]


def _until(options: Options, given: Document, t: np.ndarray) -> float:
    end = values.read("time.end", given.get("time", {}).get("end", t[-1]), values.positive)
    until = end / 2 if options.until is None else options.until
    if not t[1] < until < min(end, t[-1]):
        complaint = (
            f"is outside the span or at its edge; time counts from the first row, so keep it "
            f"above {t[1]:g} and below {min(end, t[-1]):g}"
        )
        raise refusal("fit.until", until, complaint)
    return until


def _with_full_paths(given: Document, written: Written) -> Document:
    """So that a fitted case runs from any directory."""
    given = given | {"measured": tables.as_dict(measured_table(given, written.directory))}
    names = {"initial": given.get("initial", {}).get("file")}
    paths = {
        f"{table}.file": find_file(
            values.read(f"{table}.file", name, values.path), written.directory
        )
        for table, name in names.items()
        if name is not None
    }
    return document.changed(given, {key: str(path.resolve()) for key, path in paths.items()})


def _own_key(key: str, index: int, name: str, entry: Document) -> str | None:
    """The key in a case with this model alone, or None if it is another model's."""
    table, _, rest = key.partition(".")
    if table != "macro":
        return key
    which, _, option = rest.rpartition(".")
    is_own = which in ("", str(index), name.lower()) and option in LAWS[entry["model"]].options
    return f"macro.{option}" if is_own else None


def _problem(
    name: str, alone: Written, bounds: dict[str, Bounds], options: Options
) -> tuple[Problem, Document]:
    """Also returns the model's case, without the keys that it does not use."""
    for_all_times = dict.fromkeys(("time", "output", "measured.score_from"))
    training = alone._replace(document=document.changed(alone.document, for_all_times))
    places, case = _valid_start(name, training, bounds)
    idle = dict.fromkeys(key for key in unused.unused_keys(case) if key != "model.kind")
    training = training._replace(document=document.changed(training.document, idle))
    bounds = {key: pair for key, pair in bounds.items() if key not in idle}
    if len(bounds) > limits.FITTED_KEYS:
        raise InputError(
            f"fit has {len(bounds)} keys for {name}; keep at most {limits.FITTED_KEYS}"
        )
    start, loss = tuple(places[key] for key in bounds), LOSSES[options.loss]
    problem = Problem(name, bounds, start, options.target, loss, training, "")
    identity = load_case(training, problem.values(problem.start)).fingerprint
    text = json.dumps([identity, bounds, options.target, options.loss, mpi_traffic.__version__])
    problem = replace(problem, fingerprint=hashlib.sha256(text.encode()).hexdigest()[:12])
    return problem, document.changed(alone.document, idle)


def _valid_start(
    name: str, given: Written, bounds: dict[str, Bounds]
) -> tuple[dict[str, float], Case]:
    places = {key: _written_place(given.document, key, pair) for key, pair in bounds.items()}
    generator, first_error = np.random.default_rng(0), None
    for _ in range(TRIES_FOR_A_VALID_CASE):
        try:
            return places, load_case(given, {k: bounds[k].value(p) for k, p in places.items()})
        except InputError as error:
            first_error = first_error or error
        places = dict(zip(bounds, generator.random(len(bounds)).tolist(), strict=True))
    raise InputError(f"{name} is invalid at all values tried within [fit]: {first_error}")


def _written_place(given: Document, key: str, bounds: Bounds) -> float:
    """The middle, unless the case has a number within the bounds."""
    table, *which, name = key.split(".")
    entries = values.as_list(given.get(table, {}))
    chosen = [entry for k, entry in enumerate(entries) if which in ([], [str(k)])]
    value = chosen[0].get(name) if chosen else None
    within = isinstance(value, int | float) and bounds.low <= value <= bounds.high
    return bounds.place(value) if within and value is not None else 0.5
