"""The models that a case names: their keys, and what they make of its vehicles."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi_traffic.case import tables, values
from mpi_traffic.case.data import CaseData, Vehicles
from mpi_traffic.case.document import Document
from mpi_traffic.errors import refusal
from mpi_traffic.models import meetings
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.rules import RULES
from mpi_traffic.problem.state import SPEED_OF_DENSITY


class DefaultComparison(dict[str, Any]):
    """A [[macro]] table that the user did not write."""


def read_model(given: Document) -> tables.Model:
    table = given.get("model", {})
    if "kind" in table:
        values.read("model.kind", table["kind"], values.choice(RULES))
    return tables.read_table(tables.Model, table, "model")


def macro_entries(given: Document) -> list[Document]:
    if "macro" in given or "particles" not in given:
        return given.get("macro", [])
    kind = tables.given(read_model(given).kind, "model.kind", "the particles need")
    sampling = tables.read_table(tables.Particles, given["particles"], "particles").sampling
    return [DefaultComparison(model=model) for model in RULES[kind].compared_with[sampling]]


def read_macro(entry: Mapping[str, Any], given: Document) -> tables.Macro:
    """With the defaults that need no road."""
    shared = tables.keys_of(tables.Macro)
    known = dict.fromkeys([*shared, *(name for law in LAWS.values() for name in law.options)])
    for name in (name for name in entry if name not in known):
        raise tables.unknown_key(f"macro.{name}", name, entry[name], known)
    macro = tables.read_table(tables.Macro, {k: entry[k] for k in entry if k in shared}, "macro")
    law = LAWS[values.read("macro.model", entry["model"], values.choice(LAWS))]
    for name in (name for name in entry if name not in (*shared, *law.options)):
        raise refusal(f"macro.{name}", entry[name], f"is not used by {macro.model}; remove it")
    if macro.scheme not in ("", *law.schemes):
        complaint = f"is not available for {macro.model}; use {' or '.join(law.schemes)}"
        raise refusal("macro.scheme", entry["scheme"], complaint)
    own = {}
    for name, default in law.options.items():
        if name not in entry:
            own[name] = default(given) if callable(default) else default
        elif name not in shared:
            own[name] = values.read(
                f"macro.{name}", entry[name], law.readers.get(name, values.number)
            )
    return replace(
        macro,
        name=macro.name or macro.model,
        scheme=macro.scheme or ("muscl" if "muscl" in law.schemes else law.schemes[0]),
        options={name: value for name, value in own.items() if name not in shared},
        **{name: value for name, value in own.items() if name in shared},
    )


def vehicles_of(case: CaseData) -> Vehicles:
    laws = [(LAWS[macro.model], macro) for macro in case.macro]
    has_meetings = bool(case.particles) or any(law.meets for law, _ in laws)
    needs_state = has_meetings or any(law.carries_state for law, _ in laws)
    if has_meetings or case.model.kind:
        rule = meetings.rule_of_kind(case)
        state, follows = rule.state, rule.meets_density
    else:
        by_law = any(law.state == "headway" for law, _ in laws)
        state = "headway" if by_law or case.initial.headway is not None else "speed"
        follows = False
    # Not whether V was written: `to_dict` writes the default too, and must mean the same.
    chosen = case.model.speed not in (None, SPEED_OF_DENSITY)
    relaxes = any(law.carries_state and law.model.obeys_speed_law(macro) for law, macro in laws)
    has_law = (state == "speed" and (chosen or relaxes)) or follows or not needs_state
    return Vehicles(state, needs_state, has_meetings, follows, has_law)
