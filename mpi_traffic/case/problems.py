"""From the keys of a case to the problem of each solver."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from mpi_traffic.case import tables
from mpi_traffic.case.pressure import pressure_formula
from mpi_traffic.case.road import build_road
from mpi_traffic.errors import refusal
from mpi_traffic.formulas.formula import Formula, parse_formula
from mpi_traffic.models.kernel import SHAPES, LookAhead
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import ArzLaw, CellLaw, ScalarLaw
from mpi_traffic.models.state import Driver
from mpi_traffic.problem.cell import CellProblem
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.problem.macro import ArzProblem, MacroProblem, ScalarProblem, linear_pressure
from mpi_traffic.problem.particles import Meetings, ParticleProblem
from mpi_traffic.problem.road import Road

if TYPE_CHECKING:
    from mpi_traffic.case.case import Case

SPEED_VARIABLES = ("rho", "x", "t")


def particle_problem(case: Case) -> ParticleProblem:
    assert case.particles
    return ParticleProblem(
        road=case.solved_road,
        grid=case.particle_grid,
        driver=driver(case),
        meetings=meetings(case),
        count=round(case.mass / case.vehicle_mass),
        vehicle_mass=case.vehicle_mass,
        seed=case.particles.seed,
        kinetic=case.particles.sampling == "kinetic",
        stratified=case.particles.placement == "stratified",
        empty_cells_free=case.particles.empty_cells == "free",
        longest_step=case.particles.dt and case.particles.dt / case.scales.time,
        output_grid=case.output_grid,
        speed_bins=case.output.speed_bins or 0,
    )


def kinetic_problem(case: Case, macro: tables.Macro) -> KineticProblem:
    assert macro.states
    grid, bins = case.grid(macro.dx), case.output.speed_bins or 0
    return KineticProblem(case.solved_road, grid, driver(case), meetings(case), macro.states, bins)


def macro_problem(case: Case, macro: tables.Macro) -> MacroProblem:
    law = LAWS[macro.model]
    ahead = case.look_ahead if law.looks_ahead else None
    shared = (case.solved_road, case.grid(macro.dx), driver(case), macro.scheme, ahead)
    if isinstance(law, ScalarLaw):
        return ScalarProblem(*shared, law, *scalar_formulas(case, macro))
    if isinstance(law, CellLaw):
        lam = tables.given(case.model.lam, "model.lambda", f"{macro.model} needs")
        epsilon = tables.given(case.model.epsilon, "model.epsilon", f"{macro.model} needs")
        return CellProblem(*shared, case.look_ahead, lam, epsilon / case.scales.time)
    relaxation = macro.relaxation and macro.relaxation / case.scales.time
    if macro.has_pressure_formula:
        return ArzProblem(*shared, pressure_formula(case, macro), None, relaxation)
    slope = pressure_slope(case, macro)
    return ArzProblem(*shared, linear_pressure(slope), slope, relaxation)


def road(case: Case) -> Road:
    return build_road(case, driver(case))


def vehicle_mass(case: Case) -> float:
    """M/N. M is the initial mass, or more if a road full of the entering traffic holds more."""
    assert case.particles
    road, mass = case.solved_road, case.mass
    if road.upstream:
        mass = max(mass, road.length * road.upstream.highest_density(road.sample_times))
    if not mass > 0:  # Only ramps bring traffic: the least that a road with their flow holds.
        mass = road.length * max(r.flow.at(0, road.sample_times).max() for r in road.on_ramps)
    return mass / case.particles.count


def meetings(case: Case) -> Meetings:
    rule = replace(case.rule, interact=case.user_rule or case.rule.interact)
    epsilon = tables.given(case.model.epsilon, "model.epsilon", case.who_meets)
    return Meetings(rule, case.parameter, epsilon / case.scales.time, case.look_ahead)


def speed_formula(case: Case) -> Formula:
    """V as it was given."""
    variables = ("s",) if case.state == "headway" else SPEED_VARIABLES
    return case.arithmetic.read("model.speed", case.model.speed, variables)


def driver(case: Case) -> Driver:
    speed = case.arithmetic.dimensionless(case.speed_formula, "speed").clipped()
    if case.state == "speed":
        return Driver("speed", speed)
    return Driver("headway", speed, case.arithmetic.read("model.psi", case.model.psi, ("s", "lam")))


def look_ahead(case: Case) -> LookAhead:
    eta = tables.given(case.kernel.eta, "kernel.eta", "this case needs")
    text = SHAPES.get(case.kernel.shape, case.kernel.shape)
    return LookAhead(case.arithmetic.read("kernel.shape", text, ("y", "eta")), eta)


def scalar_formulas(case: Case, macro: tables.Macro) -> tuple[Formula, Formula]:
    """g and V of a first-order model, in rho, x and t."""
    law = LAWS[macro.model]
    assert isinstance(law, ScalarLaw)
    numbers = {name: getattr(macro, name) for name in law.options if name != "g"}
    meanings = {"v": driver(case).V, **numbers}
    g, speed = (
        parse_formula(text, (*SPEED_VARIABLES, *meanings)).substitute(**meanings)
        for text in (law.g, law.speed)
    )
    if macro.g:
        g = replace(g, tree=case.arithmetic.solved("macro.g", macro.g, ("rho",), "density").tree)
    return g, speed


def pressure_slope(case: Case, macro: tables.Macro) -> float:
    """c in the pressure cρ of a second-order model."""
    law = LAWS[macro.model]
    assert isinstance(law, ArzLaw)
    if macro.has_pressure_formula:
        raise refusal("macro.pressure", macro.pressure, "is a formula, and has no single slope")
    if isinstance(macro.pressure, float):
        return macro.pressure * case.scales.density / case.scales.speed
    user = f'{macro.model} with pressure = "{macro.pressure}" needs'
    slope = case.look_ahead.first_moment / 2
    if law.slope_has_lambda:
        slope *= tables.given(case.model.lam, "model.lambda", user)
    if macro.pressure == "scaled":
        slope /= tables.given(case.model.epsilon, "model.epsilon", user) / case.scales.time
    return slope
