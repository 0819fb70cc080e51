"""The rule of `model.kind`, as the particles and the kinetic equation both follow it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.models.model import KERNEL
from mpi_traffic.models.rules import RULES
from mpi_traffic.models.rules.rule import Rule
from mpi_traffic.problem.particles import Encounter, Meetings
from mpi_traffic.setting.setting import Setting

# Below this many relaxation times in a run, the speeds are visibly off local equilibrium.
FEW_RELAXATIONS = 20
# In this many of them, all but a few have stopped.
STOPPING_TIMES = 6


def who_meets(case: CaseData) -> str:
    """For a message about a key that is missing."""
    return "the particles need" if case.particles else "the kinetic model needs"


def rule_of_kind(case: CaseData) -> Rule:
    return RULES[tables.given(case.model.kind, "model.kind", who_meets(case))]


def rule_in_use(case: CaseData) -> Rule:
    rule = rule_of_kind(case)
    if case.user_rule:
        check_rule_takes_classes(case)
    return replace(rule, interact=case.user_rule, reads=None) if case.user_rule else rule


def check_rule_takes_classes(case: CaseData) -> None:
    if not case.whole.class_tables:
        return
    if case.user_rule:
        raise InputError("your own rule has no form with classes; leave it out, or [[class]]")
    if not rule_of_kind(case).meets_density:
        complaint = "has no form with classes; use optimal-speed, or remove [[class]]"
        raise refusal("model.kind", case.model.kind, complaint)


def parameter(case: CaseData) -> float:
    """The rule's a or λ. Of several classes, the least."""
    name = rule_of_kind(case).parameter
    return min(
        tables.given(
            tables.as_dict(c.model).get(name), f"model.{name}", c.who_needs(f"{case.model.kind}")
        )
        for c in case.each_class
    )


def meetings(case: Setting) -> Meetings:
    rule, value = rule_in_use(case), parameter(case)
    epsilon = tables.given(case.model.epsilon, "model.epsilon", who_meets(case))
    encounter = Encounter(rule.interact, rule.own_cell, rule.meets_density, rule.reads_gap)
    return Meetings(encounter, value, rule.gain(value), epsilon / case.scales.time, case.look_ahead)


def check_meetings(case: Setting) -> None:
    rule = rule_of_kind(case)
    for each in case.each_class:
        if parameter(each) > (most := rule.largest_parameter):
            complaint = f"is too large for {case.model.kind}; make it at most {most:g}"
            raise refusal(each.key(f"model.{rule.parameter}"), parameter(each), complaint)
    if case.speed_formula.uses("x", "t") and not rule.meets_density:
        complaint = f"depends on x or t, but {case.model.kind} has no V to obey; use optimal-speed"
        raise refusal("model.speed", case.model.speed, complaint)
    meetings(case)


def read_in_meetings(case: Setting) -> Iterator[str]:
    rule = rule_in_use(case)
    yield from ("model.kind", "model.epsilon", f"model.{rule.parameter}", *KERNEL)
    yield from ("initial.headway", "upstream.spread")
    if rule.meets_density or rule.uses("V"):
        yield "model.speed"
    if rule.uses("psi"):
        yield "model.psi"
    # On an empty road the initial speed may still stand in at an end or a ramp, unless V does.
    if case.mass > 0 or not rule.meets_density:
        yield "initial.speed"
    if case.mass > 0 or case.measured:
        yield "initial.spread"


def samples_kinetically(case: CaseData) -> bool:
    return case.particles is not None and case.particles.sampling == "kinetic"


def no_limit_of_the_particles(case: Setting, model: str) -> str | None:
    if case.user_rule:
        return "the particles follow your own rule, for which this model was not derived"
    if not any(model in models for models in rule_of_kind(case).compared_with.values()):
        return f"{model} is not a limit of {case.model.kind} particles"
    return None


def too_few_meetings(case: Setting) -> str | None:
    assert case.model.epsilon and case.particles
    kernel, found = case.look_ahead, meetings(case)
    density = case.vehicle_mass * case.particles.count / case.road.length
    partners = density * kernel.eta if samples_kinetically(case) else 1
    rate = float(kernel.at(kernel.samples).mean()) * partners / (2 * case.model.epsilon)
    relaxations = rate * found.gain * found.parameter * case.time.end
    if relaxations >= FEW_RELAXATIONS:
        return None
    return f"the run lasts only {relaxations:.2g} relaxation times; the limit needs a smaller ε"


def light_cautions(case: Setting, name: str) -> Iterator[str]:
    """For vehicles that see a light from η away, and then need some meetings to stop."""
    if (light := case.shortest_light) == math.inf:
        return
    yield from sees_past_a_light(case, name)
    kernel, found = case.look_ahead, meetings(case)
    rate = found.gain * found.parameter * kernel.integral / (kernel.eta * found.epsilon)
    if (braking := STOPPING_TIMES / rate) > light:
        yield (
            f"{name}: vehicles need about {braking:.3g}{case.unit('length')} to stop, so some "
            f"drive through a red light of {light:.3g}; lower model.epsilon to "
            f"{found.epsilon * case.scales.time * light / braking:.2g}"
        )


def sees_past_a_light(case: Setting, name: str) -> Iterator[str]:
    if (light := case.shortest_light) < case.look_ahead.eta * (1 - TOLERANCE):
        yield (
            f"{name} sees past a red light that is only {light:.3g}{case.unit('length')} long, and "
            f"drives through; make the light {case.look_ahead.eta:g} long, or lower kernel.eta"
        )
