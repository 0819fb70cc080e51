"""From a case with several models to one for each, and from there to a file that runs anywhere."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mpi_traffic import limits
from mpi_traffic.case import document, tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.io import files
from mpi_traffic.loading.choosing import read_macro
from mpi_traffic.loading.load import Source
from mpi_traffic.loading.measured import find_file, measured_table
from mpi_traffic.models.laws import LAWS
from mpi_traffic.studies.search.unknowns import Bounds

# Of no use to one macroscopic model on its own.
LEFT_OUT = ("sweep", "particles", "output.file", "output.speed_bins")
LONGEST_STEM = 100


def stem_of(name: str) -> str:
    """A user's name as that of a file: what could mean something there is %-escaped."""
    stem = re.sub(r"^[.-]|[^\w.-]", lambda c: "".join(f"%{b:02X}" for b in c[0].encode()), name)
    if len(stem.encode()) > LONGEST_STEM:
        stem = f"{stem[:20]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return stem


def macro_entries(given: Document, study: str) -> dict[str, Document]:
    entries = {}
    for entry in given.get("macro", []):
        macro = read_macro(entry, given)
        name = macro.name
        if name in entries:
            raise refusal("macro.name", name, "is used twice; give each [[macro]] its own name")
        # A default that follows other tables stays as it is beside them.
        following = [key for key, default in LAWS[macro.model].options.items() if callable(default)]
        entries[name] = entry | {key: getattr(macro, key) for key in ("model", *following)}
    if not 0 < len(entries) <= limits.MACRO_MODELS:
        raise InputError(
            f"{study} takes 1 to {limits.MACRO_MODELS} [[macro]] tables, and the case has "
            f'{len(entries)}; write one such as model = "lwr" for each model'
        )
    return entries


def check_folder(folder: Path, source: Source, names: Iterable[str]) -> None:
    for path in (folder / f"{stem_of(name)}.toml" for name in names):
        files.check_writable(path, "--output")
        if isinstance(source, str | os.PathLike) and path.resolve() == Path(source).resolve():
            raise refusal("--output", str(folder), f"would replace {path}; choose another place")


def notices(given: Document, study: str, more: Mapping[str, str]) -> list[str]:
    reasons = {
        "particles": "it searches with the [[macro]] models alone",
        "sweep": "use the sweep command",
        "output.file": "choose the directory with --output",
        **more,
    }
    return [
        f"{key} has no effect in {study}: {reason}"
        for key, reason in reasons.items()
        if key in given or key.partition(".")[2] in given.get(key.partition(".")[0], {})
    ]


def shared_by_models(given: Document, directory: Path) -> Document:
    """With full paths, so that it runs from any directory, and without [fit]."""
    if "measured" in given:
        given = given | {"measured": tables.as_dict(measured_table(given, directory))}
    parameters = {f"parameters.{name}": p for name, p in given.get("parameters", {}).items()}
    changes: Document = dict.fromkeys((*LEFT_OUT, "fit"))
    for label, table in {"initial": given.get("initial"), **parameters}.items():
        if isinstance(table, Mapping) and "file" in table:
            name = values.read(f"{label}.file", table["file"], values.path)
            changes[f"{label}.file"] = str(find_file(name, directory).resolve())
    return document.changed(given, changes)


def own_keys(bounds: Iterable[str], index: int, name: str, entry: Document) -> dict[str, str]:
    """What each key is called in a case with this model alone. Other models' are left out."""
    own = {}
    for key in bounds:
        table, _, rest = key.partition(".")
        which, _, option = rest.rpartition(".")
        if table != "macro":
            own[key] = key
        elif which in ("", str(index), name.lower()) and option in LAWS[entry["model"]].options:
            own[key] = f"macro.{option}"
    return own


def check_all_used(
    study: str, bounds: Mapping[str, Bounds], used: set[str], names: Iterable[str]
) -> None:
    for key in (key for key in bounds if key not in used):
        complaint = f"is not used by {' or '.join(names)}; remove it from [{study}]"
        raise refusal(f"{study}.{key}", list(bounds[key]), complaint)


def plain(given: Document) -> Document:
    """A case from Python may hold paths, arrays and NumPy's numbers, which TOML has not."""
    text = json.dumps(given, default=_as_plain)
    return {name: table for name, table in json.loads(text).items() if table}


def _as_plain(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else np.asarray(value).tolist()
