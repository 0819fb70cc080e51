"""From the keys of a case to the problem of each solver."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

from mpi_traffic.case import tables, values
from mpi_traffic.case.initial import slice_road
from mpi_traffic.formulas.formula import Formula, parse_formula
from mpi_traffic.models.kernel import SHAPES, LookAhead
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import ArzLaw, ScalarLaw
from mpi_traffic.models.state import Driver
from mpi_traffic.problem.macro import ArzProblem, MacroProblem, ScalarProblem
from mpi_traffic.problem.particles import Meetings, ParticleProblem
from mpi_traffic.problem.road import Road

if TYPE_CHECKING:
    from mpi_traffic.case.case import Case


def particle_problem(case: Case) -> ParticleProblem:
    assert case.particles
    return ParticleProblem(
        road=case.solved_road,
        grid=case.particle_grid,
        driver=driver(case),
        meetings=meetings(case),
        count=case.particles.count,
        vehicle_mass=case.vehicle_mass,
        seed=case.particles.seed,
        kinetic=case.particles.sampling == "kinetic",
        stratified=case.particles.placement == "stratified",
        longest_step=case.particles.dt,
        output_grid=case.output_grid,
        speed_bins=case.output.speed_bins or 0,
    )


def macro_problem(case: Case, macro: tables.Macro) -> MacroProblem:
    law = LAWS[macro.model]
    ahead = case.look_ahead if law.looks_ahead else None
    shared = (case.solved_road, case.grid(macro.dx), driver(case), macro.scheme, ahead)
    if isinstance(law, ScalarLaw):
        return ScalarProblem(*shared, law, *scalar_formulas(case, macro))
    return ArzProblem(*shared, pressure_slope(case, macro))


def road(case: Case) -> Road:
    initial_on = functools.partial(slice_road, case.initial, case.profile, case.state)
    return Road(case.road.start, case.road.end, initial_on)


def meetings(case: Case) -> Meetings:
    rule = replace(case.rule, interact=case.user_rule or case.rule.interact)
    epsilon = tables.given(case.model.epsilon, "model.epsilon", "the particles need")
    return Meetings(rule, case.parameter, epsilon, case.look_ahead)


def speed_formula(case: Case) -> Formula:
    """V as it was given."""
    variable = "s" if case.state == "headway" else "rho"
    return _formula("model.speed", case.model.speed, (variable,))


def driver(case: Case) -> Driver:
    psi = _formula("model.psi", case.model.psi, ("s", "lam")) if case.state == "headway" else None
    return Driver(case.state, case.speed_formula.clipped(), psi)


def look_ahead(case: Case) -> LookAhead:
    eta = tables.given(case.kernel.eta, "kernel.eta", "this case needs")
    text = SHAPES.get(case.kernel.shape, case.kernel.shape)
    return LookAhead(_formula("kernel.shape", text, ("y", "eta")), eta)


def scalar_formulas(case: Case, macro: tables.Macro) -> tuple[Formula, Formula]:
    """g and V of a first-order model, in rho."""
    law = LAWS[macro.model]
    assert isinstance(law, ScalarLaw)
    numbers = {name: getattr(macro, name) for name in law.options if name != "g"}
    meanings = {"v": case.speed_formula.clipped(), **numbers}
    g, speed = (
        parse_formula(text, ("rho", *meanings)).substitute(**meanings)
        for text in (law.g, law.speed)
    )
    return _formula("macro.g", macro.g, ("rho",)) if macro.g else g, speed


def pressure_slope(case: Case, macro: tables.Macro) -> float:
    """c in the pressure cρ of a second-order model."""
    law = LAWS[macro.model]
    assert isinstance(law, ArzLaw)
    if isinstance(macro.pressure, float):
        return macro.pressure
    user = f'{macro.model} with pressure = "{macro.pressure}" needs'
    slope = case.look_ahead.first_moment / 2
    if law.slope_has_lambda:
        slope *= tables.given(case.model.lam, "model.lambda", user)
    if macro.pressure == "scaled":
        slope /= tables.given(case.model.epsilon, "model.epsilon", user)
    return slope


def _formula(key: str, text: str | None, variables: tuple[str, ...]) -> Formula:
    return values.read(key, text, lambda text: parse_formula(text, variables))
