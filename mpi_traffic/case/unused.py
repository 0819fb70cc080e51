"""Keys that a case gives and that nothing in it uses. They get a notice, never a refusal.

A key that only some cases use needs a row in `USES`.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi_traffic.case.case import Case
from mpi_traffic.case.measured.driving import ends_follow_the_law
from mpi_traffic.case.values import DERIVED_PRESSURES
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import ArzLaw, CellLaw, ScalarLaw

# The last parts of the keys that may hold a formula.
FORMULAS = ("speed", "psi", "shape", "density", "headway", "spread", "flow", "g", "pressure")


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
    """V gives the speeds that are left out, and the jam density that bounds a flow."""
    given = case.initial.speed is not None or _measured(case, "speed")
    given = given and not ends_follow_the_law(case)
    ends = filter(None, (case.upstream, case.downstream))
    by_law = any(end.speed is None or end.flow is not None for end in ends)
    return (case.needs_state and not given) or by_law or bool(case.ramp)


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


def _second_order(case: Case) -> bool:
    return any(isinstance(LAWS[macro.model], ArzLaw | CellLaw) for macro in case.macro)


def _entering_speed(case: Case) -> bool:
    return case.needs_state or (case.upstream is not None and case.upstream.flow is not None)


def _partners_past_the_exit(case: Case) -> bool:
    """In Algorithm 2, a partner is from the follower's own cell."""
    particles = case.particles
    return particles is not None and (particles.sampling == "kinetic" or not case.rule.own_cell)


def _states_past_the_exit(case: Case) -> bool:
    on_a_grid = any(macro.is_kinetic for macro in case.macro)  # Its last slopes reach past it.
    return on_a_grid or (_partners_past_the_exit(case) and not case.rule.meets_density)


def _sees_the_exit(case: Case) -> bool:
    return bool(case.macro) or _partners_past_the_exit(case)


def _exit_state(case: Case) -> bool:
    gives_density = case.downstream is not None and case.downstream.flow is not None
    seen = _second_order(case) or _states_past_the_exit(case)
    return seen or (gives_density and _sees_the_exit(case))


def _initial_speed(case: Case) -> bool:
    """On an empty road it may still stand in at an end or a ramp, unless V does."""
    stands_in = _second_order(case) or not case.follows_speed_law
    return case.needs_state and (case.mass > 0 or stands_in)


def _measured(case: Case, column: str) -> bool:
    needed = column == "density" or case.needs_state
    return needed and case.profile is not None and column in case.profile.columns


PARTICLES = Use(lambda case: case.has_meetings, "[particles] and the kinetic model")
KERNEL = Use(_kernel, 'particles, non-local models, and a pressure that is "paper" or "scaled"')
STATE = Use(lambda case: case.needs_state, "particles and second-order models")
AHEAD = "the kinetic model, and follow-the-leader or headway particles in kinetic sampling"
EXIT = Use(_sees_the_exit, "solvers that see past the exit; in Algorithm 2 no vehicle does")
EXIT_STATE = Use(_exit_state, f"second-order models, an exit with a flow, {AHEAD}")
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
    "initial.speed": Use(_initial_speed, f"{STATE.who}, on a road that starts with traffic"),
    "initial.headway": STATE,
    "initial.spread": Use(
        lambda case: case.has_meetings and (case.mass > 0 or case.measured),
        f"{PARTICLES.who}, on a road that starts with traffic",
    ),
    "initial.file": Use(
        lambda case: _measured(case, "density") or _measured(case, case.state),
        "columns that the case needs",
    ),
    "initial.density_scale": Use(
        lambda case: _measured(case, "density"), "a density column of initial.file"
    ),
    "initial.speed_scale": Use(lambda case: _measured(case, "speed"), STATE_COLUMN),
    "initial.headway_scale": Use(lambda case: _measured(case, "headway"), STATE_COLUMN),
    "upstream.speed": Use(
        _entering_speed, "particles, second-order models, and an end with a flow"
    ),
    "upstream.spread": PARTICLES,
    "downstream.density": EXIT,
    "downstream.flow": EXIT,
    "downstream.speed": EXIT_STATE,
    "downstream.headway": EXIT_STATE,
    "downstream.spread": Use(_states_past_the_exit, AHEAD),
    "particles.placement": Use(lambda case: case.mass > 0, "a road that starts with traffic"),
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
    may_hold_one = key.rpartition(".")[2] in FORMULAS and not key.startswith("units.")
    return may_hold_one and used.get(key, True)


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
