"""From a file, a bundled name or a dictionary to a checked Case."""

import functools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from mpi_traffic.case import document, tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.case.parameters import Surroundings, Varying, read_parameters
from mpi_traffic.case.units import read_units
from mpi_traffic.errors import InputError
from mpi_traffic.loading import checks, class_checks, first_row
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.choosing import (
    DefaultComparison,
    macro_entries,
    read_macro,
    read_model,
    vehicles_of,
)
from mpi_traffic.loading.defaults import with_defaults
from mpi_traffic.loading.first_defaults import EXTRA
from mpi_traffic.loading.measured import filled_in, find_file, fitted_times, measurements_of
from mpi_traffic.measurements.detectors import Measurements
from mpi_traffic.measurements.profile import read_profile
from mpi_traffic.models.laws import LAWS


class Written(NamedTuple):
    """A case as it was written, which need not be valid until settings are applied."""

    document: Document
    name: str
    directory: Path  # that its files are relative to
    notices: tuple[str, ...] = ()  # from reading its text
    measurements: Measurements | None = None  # to take in place of reading measured.file


Source = Case | Written | Mapping[str, Any] | str | os.PathLike[str]


def load_case(source: Source, settings: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case: a TOML file, the name of a bundled case, a dictionary or a Case.

    `settings` changes dotted keys, as in {"model.epsilon": 1e-4}; None as a value removes the
    key. Raises InputError, naming the key, its value and the remedy.
    """
    if isinstance(source, Case) and not settings:
        return source
    given, name, directory, notices, measurements = read_source(source)
    with document.doubting(notices):
        case = _build(apply_settings(given, settings or {}), name, directory, measurements)
    case = case.noting(notices + case.notices, notices)
    rule = source.user_rule if isinstance(source, Case) else None
    return replace(case, user_rule=rule) if rule else case


def read_source(source: Source) -> Written:
    if isinstance(source, Written):
        return source
    if isinstance(source, Case):
        return Written(source.document, source.name, source.directory, source.text_notices)
    if isinstance(source, Mapping):
        return Written(document.normalised(source), "case", Path.cwd())
    path = document.locate(values.read("the case", source, values.path))
    given, notices = document.read_document(path)
    return Written(given, path.stem, path.resolve().parent, notices)


def apply_settings(given: Document, settings: Mapping[str, Any]) -> Document:
    """Keys of [[macro]] go last, so that they also reach the default comparisons."""
    of_macro = {key: value for key, value in settings.items() if key.lower().startswith("macro.")}
    given = document.changed(given, {k: v for k, v in settings.items() if k not in of_macro})
    if of_macro:
        given = given | {"macro": macro_entries(given)}
    for key, value in of_macro.items():
        given = _with_macro_key(given, key, value)
    return given


def _with_macro_key(given: Document, key: str, value: Any) -> Document:
    """A key for all models spares an extra default comparison if it is meant for the paper's."""
    entries, name = given["macro"], key.lower().removeprefix("macro.")
    last = entries[-1] if len(entries) > 1 else {}
    if not isinstance(last, DefaultComparison) or last.get("model") not in EXTRA:
        return document.changed(given, {key: value})
    schemes = (None, *LAWS[last["model"]].schemes)
    if name == "dx" or "." in name or (name == "scheme" and value in schemes):
        return document.changed(given, {key: value})
    printed = document.changed(given | {"macro": entries[:-1]}, {key: value})
    return printed if name == "model" else printed | {"macro": [*printed["macro"], last]}


def _build(
    written: Document, name: str, directory: Path, measurements: Measurements | None
) -> Case:
    given = written
    if "measured" in written:
        measurements = measurements or measurements_of(written, directory)
        given = filled_in(written, directory, measurements)
    given = given | {"macro": macro_entries(given)}
    parts: dict[str, Any] = dict.fromkeys(tables.OPTIONAL) | {"model": read_model(given)}
    for table, most in tables.REPEATED.items():
        if len(entries := given.get(table, [])) > most:
            raise InputError(f"{table} has {len(entries)} tables; keep at most {most}")
    parts["macro"] = tuple(read_macro(entry, given) for entry in given["macro"])
    parts["ramp"] = tuple(tables.read_table(tables.Ramp, e, "ramp") for e in given.get("ramp", []))
    classes = class_checks.read_classes(given.get("class", []))
    for table, kind in tables.TABLES.items():
        if (
            table not in tables.REPEATED
            and parts.get(table) is None
            and (table in given or table not in tables.OPTIONAL)
        ):
            parts[table] = tables.read_table(kind, given.get(table, {}), table)
    checks.check_road(parts["road"])
    parts["units"], scales = read_units(parts["units"], parts["model"].top_speed)
    around = Surroundings(
        lambda file: find_file(file, directory.absolute()),
        parts["units"],
        measurements,
        functools.cache(lambda: fitted_times(written, directory, cast(Measurements, measurements))),
    )
    parameters = read_parameters(given.get("parameters", {}), around)
    notices = tuple(n for p in parameters.values() if isinstance(p, Varying) for n in p.notices)
    case = Case(
        name=name,
        document=written,
        measurements=measurements,
        directory=directory,
        parameters=parameters,
        notices=notices,
        scales=scales,
        class_tables=classes,
        **parts,
    )
    case = replace(case, vehicles=vehicles_of(case))
    class_checks.check_models(case)
    case = first_row.with_first_row(_with_profile(with_defaults(case)))
    checks.check(case)
    first_row.check_speed_law(case)
    if breach := case.breach:
        notice = f"the run will end early: from t = {breach.time:.6g} on, {breach.error}"
        case = case.noting((*case.notices, notice), ())
    return case


def _with_profile(case: Case) -> Case:
    initial = case.initial
    if initial.file is None:
        return case
    path = find_file(initial.file, case.directory)
    scales = {
        name: (getattr(initial, f"{name}_scale") or 1.0) * case.scales.of(name)
        for name in ("density", case.state)
    }
    try:
        units = tables.as_dict(case.units) if case.units else None
        profile = read_profile(path, scales, units, case.road.length)
    except InputError as error:
        raise InputError(f"initial.file: {error}") from None
    initial, notices = replace(initial, file=str(path)), case.notices + profile.notices
    return replace(case, initial=initial, profile=profile, notices=notices)
