"""A case as nested dictionaries: read from TOML, put in lower case, changed key by key."""

import contextlib
import copy
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mpi_traffic import limits
from mpi_traffic.case import tables, toml, values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements.text import read_text

Document = dict[str, Any]
BUNDLED = Path(__file__).resolve().parent.parent / "cases"
# What word processors and web pages put in place of plain characters.
TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-"})


def bundled_cases() -> dict[str, Path]:
    def figures_in_order(path: Path) -> str:
        return re.sub(r"\d+", lambda number: number[0].zfill(2), path.stem)

    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"), key=figures_in_order)}


def locate(source: str) -> Path:
    """The file of that name, or else the bundled case."""
    path, bundled = Path(values.read("the case", source, values.path)), bundled_cases()
    try:
        if path.is_file() or (path.exists() and source.lower() not in bundled):
            return path
    except OSError as error:
        raise refusal("the case", source, f"cannot be read ({error.strerror})") from None
    if source.lower() in bundled:
        return bundled[source.lower()]
    names = [*(str(near) for near in path.parent.glob("*.toml")), *bundled]
    remedy = "check the path" if path.suffix == ".toml" else values.suggestion(source, names)
    raise InputError(f"{source} is neither a file nor a bundled case; {remedy}")


def read_document(path: Path) -> tuple[Document, tuple[str, ...]]:
    """The case, and a notice if a guess at its encoding reaches beyond its comments."""
    text, assumption = read_text(path, limits.CASE_FILE_BYTES)
    with doubting(assumption):
        given = _parsed(text, path)
        return normalised(given), () if toml.is_ascii(given) else assumption


@contextlib.contextmanager
def doubting(notices: tuple[str, ...]) -> Iterator[None]:
    """Adds the notices to a refusal that quotes text which may be garbled."""
    try:
        yield
    except InputError as error:
        if not notices or str(error).isascii():
            raise
        raise InputError(". ".join([str(error), *notices])) from None


def _parsed(text: str, path: Path) -> Document:
    complaint = ""
    for attempt in (text, text.translate(TYPOGRAPHY)):
        try:
            return toml.loads(attempt)
        except ValueError as error:
            complaint = complaint or _with_its_line(str(error), text)
    raise InputError(
        f"{path} is not valid TOML: {complaint}; put text in quotes, and write numbers like 0.5"
    )


def _with_its_line(complaint: str, text: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
    return f"{complaint[:200]} in {line!r}" if line else complaint[:200]


def normalised(given: Mapping[str, Any]) -> Document:
    """A copy with keys in lower case, repeated tables as lists, and the keys of studies dotted."""
    document = _lower_keys(given, "")
    for name, table in document.items():
        if name not in tables.NAMES:
            raise tables.unknown_key(name, name, table, dict.fromkeys(tables.NAMES))
        if name in tables.REPEATED:
            entries = values.as_list(table)
            document[name] = [_lower_keys(entry, f"{name}.") for entry in entries]
        else:
            document[name] = _lower_keys(table, f"{name}.")
    for study in filter(document.__contains__, tables.STUDIES):
        document[study] = _dotted(document[study])
    return document


def _lower_keys(table: Any, prefix: str) -> Document:
    if not isinstance(table, Mapping):
        name = prefix.rstrip(".")
        raise refusal(name, table, f"is not a table; write [{name}] with its keys below")
    lowered: Document = {}
    for name, value in table.items():
        lower = str(name).strip().lower()
        if lower in lowered:
            raise refusal(f"{prefix}{name}", value, "is given twice; keep one")
        lowered[lower] = value
    return lowered


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Document:
    """In TOML, an unquoted model.epsilon makes a nested table."""
    flat: Document = {}
    for name, value in table.items():
        if isinstance(value, Mapping) and prefix.count(".") < 2:
            flat |= _dotted(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}".lower()] = value
    return flat


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. A value that is not TOML is taken as text."""
    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting} has no value; write it like model.epsilon=1e-4")
    try:
        return name.strip(), toml.loads(f"value = {text}")["value"]
    except ValueError:
        return name.strip(), text


def changed(document: Document, settings: Mapping[str, Any]) -> Document:
    """A copy with dotted keys set; None removes one. `macro.dx` is every model's dx."""
    # Values are never changed in place, so they can be shared.
    document = {
        name: [copy.copy(entry) for entry in table] if isinstance(table, list) else copy.copy(table)
        for name, table in document.items()
    }
    for dotted, value in settings.items():
        table, _, name = dotted.lower().partition(".")
        if not name:
            document.pop(table, None)
            document |= {} if value is None else normalised({table: value})
            continue
        if table not in tables.NAMES:
            remedy = values.suggestion(table, tables.NAMES)
            raise refusal(dotted, value, f"is not in a known table; {remedy}")
        if table in tables.REPEATED:
            which, _, name = name.rpartition(".")
            targets = _entries(document, table, which, dotted, value)
        else:
            targets = [document.setdefault(table, {})]
            if table in tables.STUDIES:  # Their dotted keys stand in quotes in a file.
                name = re.sub("[\"']", "", name)
            outer, _, inner = name.partition(".")
            varying = targets[0].get(outer) if table == "parameters" else None
            # Numbers for a parameter that varies are its values.
            if isinstance(varying, Mapping) and (inner or not isinstance(value, Mapping | None)):
                targets[0][outer] = {str(key).lower(): given for key, given in varying.items()}
                targets, name = [targets[0][outer]], inner or "value"
        for target in targets:
            target.pop(name, None)
            target.update({} if value is None else {name: value})
    return document


def _entries(document: Document, table: str, which: str, dotted: str, value: Any) -> list[Document]:
    entries = document.get(table, [])
    named = [e for e in entries if str(e.get("name", e.get("model"))).strip().lower() == which]
    entries = named or [entry for index, entry in enumerate(entries) if which in ("", str(index))]
    if not entries:
        one = "ramp.0.KEY for the first" if table == "ramp" else f"{table}.NAME.KEY for one"
        remedy = f"use {table}.KEY for all of them, or {one}"
        raise refusal(dotted, value, f"matches no [[{table}]] table; {remedy}")
    return entries
