"""The bundled cases whose text has changed. A run goes on with the text that it began with."""

from dataclasses import replace
from typing import Any

from mpi_traffic.case.document import BUNDLED
from mpi_traffic.errors import InputError
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import load_case, read_source

VERSION = "1.1.0"
EARLIER = BUNDLED / VERSION


def with_earlier_text(case: Case) -> Case:
    """The bundled case as that version had it, with the user's settings. Any other is kept."""
    file = f"{case.name}.toml"
    if case.directory != BUNDLED or not (EARLIER / file).exists():
        return case
    then, today = read_source(EARLIER / file), read_source(BUNDLED / file)
    document = _changed_alike(then.document, today.document, case.document)
    try:
        return replace(load_case(then._replace(document=document)), user_rule=case.user_rule)
    except InputError:  # That version cannot have run with these settings.
        return case


def _changed_alike(then: Any, today: Any, given: Any) -> Any:
    """`then`, with whatever makes `given` differ from `today`. None stands for a missing key."""
    versions = then, today, given
    if given == today:
        return then
    if all(isinstance(each, dict) for each in versions):
        merged = {
            key: _changed_alike(*(each.get(key) for each in versions)) for key in then | given
        }
        return {key: value for key, value in merged.items() if value is not None}
    if all(isinstance(each, list) for each in versions) and len(set(map(len, versions))) == 1:
        return list(map(_changed_alike, *versions))
    return given


def notice(case: Case) -> str:
    return (
        f"this was begun with the {case.name} of version {VERSION}, and keeps that case; "
        "start afresh to get today's"
    )
