"""Keys that a case gives and that nothing in it uses. They get a notice, never a refusal.

A key that only some cases use needs a row in `USES`.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi_traffic.case.case import Case
from mpi_traffic.case.measured.driving import ends_follow_the_law
from mpi_traffic.case.tables import End
from mpi_traffic.case.values import DERIVED_PRESSURES
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import ArzLaw, CellLaw, ScalarLaw


class Use(NamedTuple):
    applies: Callable[[Case], object]
    who: str  # completes "it is only for"


def _particles(case: Case) -> bool:
    return case.particles is not None


def _rule_has(case: Case, parameter: str) -> bool:
    return case.has_meetings and case.rule.parameter == parameter


def _rule_calls(case: Case, name: str) -> bool:
    """Does the interaction name `physics.NAME`?"""
    if not case.has_meetings:
        return False
    interact = case.user_rule or case.rule.interact
    return name in getattr(interact, "py_func", interact).__code__.co_names


def _derived_pressures(case: Case) -> Iterator[ArzLaw]:
    """The laws whose pressure follows from the model's keys, and is not given outright."""
    for macro in case.macro:
        if isinstance(law := LAWS[macro.model], ArzLaw) and macro.pressure in DERIVED_PRESSURES:
            yield law


def _cell_limit(case: Case) -> bool:
    return any(isinstance(LAWS[macro.model], CellLaw) for macro in case.macro)


def _epsilon(case: Case) -> bool:
    scaled = any(macro.pressure == "scaled" for macro in case.macro)
    return case.has_meetings or scaled or _cell_limit(case)


def _lambda(case: Case) -> bool:
    in_slope = any(law.slope_has_lambda for law in _derived_pressures(case))
    return _rule_has(case, "lambda") or in_slope or _cell_limit(case)


def _stands_in_for_a_speed(case: Case) -> bool:
    """V gives the speeds that are left out, and the jam density that bounds what may enter."""
    given = case.initial.speed is not None or _measured(case, "speed")
    all_measured = case.measured and not (case.upstream or case.downstream or case.ramp)
    given = given and not ends_follow_the_law(case)
    return (case.needs_state and not given) or not (case.solved_road.keeps_its_mass or all_measured)


def _speed_function(case: Case) -> bool:
    laws = [law for macro in case.macro if isinstance(law := LAWS[macro.model], ScalarLaw)]
    return (
        case.state == "headway"
        or (case.has_meetings and case.rule.meets_density)
        or _rule_calls(case, "V")
        or _stands_in_for_a_speed(case)
        or any(macro.relaxation for macro in case.macro)
        or any(re.search(r"\bv\b", f"{law.g} {law.speed}") for law in laws)
    )


def _kernel(case: Case) -> bool:
    looks_ahead = any(LAWS[macro.model].looks_ahead for macro in case.macro)
    return case.has_meetings or looks_ahead or any(_derived_pressures(case)) or _cell_limit(case)


def _breaks(case: Case) -> bool:
    fields = {"density": True, case.state: case.needs_state, "spread": case.has_meetings}
    given = (getattr(case.initial, name) for name, used in fields.items() if used)
    return not case.initial.breaks or any(isinstance(pieces, tuple) for pieces in given)


def _end_speed(end: End | None, case: Case) -> bool:
    return case.needs_state or (end is not None and end.flow is not None)


def _measured(case: Case, column: str) -> bool:
    needed = column == "density" or case.needs_state
    return needed and case.profile is not None and column in case.profile.columns


PARTICLES = Use(lambda case: case.has_meetings, "[particles] and the kinetic model")
KERNEL = Use(_kernel, 'particles, non-local models, and a pressure that is "paper" or "scaled"')
STATE = Use(lambda case: case.needs_state, "particles and second-order models")
END_SPEED = "particles, second-order models, and an end with a flow"
STATE_COLUMN = "such a column of initial.file, with particles or a second-order model"

USES = {
    "model.kind": PARTICLES,
    "model.epsilon": Use(_epsilon, 'particles, arz-cell, and pressure = "scaled"'),
    "model.a": Use(lambda case: _rule_has(case, "a"), "optimal-speed particles"),
    "model.lambda": Use(
        _lambda,
        "follow-the-leader and headway particles, arz-cell, and the "
        '"paper" or "scaled" pressure of arz and arz-nonlocal',
    ),
    "model.speed": Use(
        _speed_function,
        "optimal-speed particles, headways, first-order models with a V, and speeds not given",
    ),
    "model.psi": Use(
        lambda case: _rule_calls(case, "psi") or _cell_limit(case),
        "particles with the headway rule, and arz-cell",
    ),
    "kernel.eta": KERNEL,
    "kernel.shape": KERNEL,
    "initial.breaks": Use(_breaks, "initial data that are in use and list a value per piece"),
    "measured.end_speed": STATE,
    "initial.speed": STATE,
    "initial.headway": STATE,
    "initial.spread": PARTICLES,
    "initial.file": Use(
        lambda case: _measured(case, "density") or _measured(case, case.state),
        "columns that the case needs",
    ),
    "initial.density_scale": Use(
        lambda case: _measured(case, "density"), "a density column of initial.file"
    ),
    "initial.speed_scale": Use(lambda case: _measured(case, "speed"), STATE_COLUMN),
    "initial.headway_scale": Use(lambda case: _measured(case, "headway"), STATE_COLUMN),
    "upstream.speed": Use(lambda case: _end_speed(case.upstream, case), END_SPEED),
    "downstream.speed": Use(lambda case: _end_speed(case.downstream, case), END_SPEED),
    "upstream.spread": PARTICLES,
    "downstream.spread": PARTICLES,
    "output.dx": Use(_particles, "particles; a macroscopic model is written on its macro.dx"),
}


def is_given(case: Case, key: str) -> bool:
    table, _, name = key.partition(".")
    return name in case.document.get(table, {})


def judged_keys(case: Case) -> dict[str, bool]:
    """The keys of this case that might be unused, and whether each is used."""
    used = {key: bool(use.applies(case)) for key, use in USES.items() if is_given(case, key)}
    texts = " ".join(str(value) for key, value in case.identity.items() if _counts(key, used))
    names = set(re.findall(r"[^\W\d]\w*", texts.lower()))
    return used | {f"parameters.{name}": name in names for name in case.parameters}


def _counts(key: str, used: dict[str, bool]) -> bool:
    """May a formula that is in use stand under this key?"""
    labels = (".name", ".kind", ".model", ".file")
    return used.get(key, True) and key != "macro" and not key.endswith(labels)


def unused_keys(case: Case) -> list[str]:
    return [key for key, used in judged_keys(case).items() if not used]


def notice(key: str) -> str:
    who = USES[key].who if key in USES else "formulas that are in use and name it"
    return f"{key} has no effect in this case: it is only for {who}"


def notices_of_run(case: Case) -> list[str]:
    """All that the user should hear before one run of a case."""
    notices = [*case.notices, *map(notice, unused_keys(case))]
    if swept := ", ".join(case.document.get("sweep", {})):
        notices.append(f"[sweep] ({swept}) has no effect in a single run: use the sweep command")
    if "fit" in case.document:
        notices.append("[fit] has no effect in a single run: use the fit command")
    return notices
