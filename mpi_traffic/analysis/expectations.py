"""When particles are not expected to agree with a macroscopic model, and why; and cautions."""

import math

from mpi_traffic.case import defaults
from mpi_traffic.case.case import Case
from mpi_traffic.case.problems import macro_problem, meetings, particle_problem
from mpi_traffic.case.tables import Macro
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.macro.arz_cell import least_lag
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import CellLaw, ScalarLaw
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.problem.cell import CellProblem

# Interactions amplify the noise of independent vehicles, so agreement leaves this much room.
AGREEMENT = 3.0
# Below this many relaxation times in a run, the speeds are visibly off local equilibrium.
FEW_RELAXATIONS = 20
LARGE_ETA_PER_ROAD = 0.02
SMALL_LAMBDA = 0.1
# Behind a shock, Algorithm 2 needs about this many of its cells to slow vehicles as arz-cell does.
FEW_CELLS = 5


def cautions(case: Case) -> list[str]:
    """Where a method, as the paper gives it, is known to mislead on this case."""
    lines = [
        f'{macro.name} uses scheme = "split", which does not conserve ρ(u + cρ): its shocks may '
        'have the wrong speed and height, however fine the grid; compare with "muscl" or "exact"'
        for macro in case.macro
        if macro.scheme == "split"
    ]
    lines += [
        f"{macro.name} has cells wider than η/2, which blur the look-ahead; "
        f"set macro.dx to {case.look_ahead.eta / 4:.3g} or less"
        for macro in case.macro
        if macro.is_kinetic and case.grid(macro.dx).dx > 0.501 * case.look_ahead.eta
    ]
    for macro in case.macro:
        lines += _weak_pressure(case, macro) if isinstance(LAWS[macro.model], CellLaw) else []
        lines += _unresolved_relaxation(case, macro)
    if coarse := _coarse_sampling(case):
        lines.append(
            f"kinetic sampling is of first order in Δt and Δx, and with {' and '.join(coarse)} "
            "its own error may exceed the noise of a million vehicles; "
            f"set {' and '.join(coarse.values())}"
        )
    if case.particles and _meets_empty_road(case):
        sampling = 'sampling = "cell" with ' if case.particles.sampling == "kinetic" else ""
        lines.append(
            "part of the road is empty, and a vehicle with nobody ahead keeps its speed, so a "
            f'queue may never start, whatever ε; use {sampling}particles.empty_cells = "free"'
        )
    return lines


def _weak_pressure(case: Case, macro: Macro) -> list[str]:
    problem = macro_problem(case, macro)
    assert isinstance(problem, CellProblem)
    least = least_lag(problem)
    if not (problem.lags < 0.99 * problem.speeds.clip(max=least)).any():
        return []
    cause = "Ψ does not rise" if problem.kappa.min() <= 0 else "macro.dx cannot resolve it"
    return [f"{macro.name} raises c to {least * case.scales.speed:.2g} where {cause}"]


def _unresolved_relaxation(case: Case, macro: Macro) -> list[str]:
    crossing = case.grid(macro.dx).dx * case.scales.time
    if not macro.relaxation or macro.relaxation >= crossing * (1 - TOLERANCE):
        return []
    if not len(jumps(case.speed_formula, "x", case.road.start, case.road.end)):
        return []
    return [
        f"{macro.name} relaxes within a cell, so it passes up to about a tenth too little where V "
        f"jumps in x; raise macro.relaxation to {crossing:.3g}, lower macro.dx, or use lwr"
    ]


def _coarse_sampling(case: Case) -> dict[str, str]:
    """What is coarser than the defaults of kinetic sampling, each with its remedy."""
    if not case.particles or case.particles.sampling != "kinetic":
        return {}
    problem, coarse = particle_problem(case), {}
    dx, fine_dx, fine_dt = problem.grid.dx, defaults.sampling_dx(case), defaults.sampling_dt(case)
    # Frequent meetings may keep the steps short anyway. The fullest cell holds at least the mean.
    dt = Sampling.of(problem).time_step(max(1, problem.count / problem.grid.cells))
    if (dt := dt * case.scales.time) > fine_dt * (1 + TOLERANCE):
        coarse[f"Δt up to {dt:.3g}"] = f"particles.dt = {fine_dt:g}"
    rule = problem.meetings.rule
    if (rule.meets_density or rule.reads_density) and dx > fine_dx * (1 + TOLERANCE):
        coarse[f"Δx = {dx:.3g}"] = f"particles.dx = {fine_dx:g}"
    return coarse


def _meets_empty_road(case: Case) -> bool:
    """Do vehicles that adapt to the density ahead start with cells that hold nobody to meet?"""
    assert case.particles
    if not case.rule.meets_density or case.particles.empty_cells == "free":
        return False
    slices = case.initial_slices(case.particle_grid)
    return bool(slices.per_cell(slices.mass).min() < case.vehicle_mass)


def remark(case: Case, macro: Macro, distance_over_noise: float) -> str | None:
    if reason := why_apart(case, macro):
        return f"not expected to agree: {reason}"
    if distance_over_noise <= AGREEMENT:
        return None
    if macro.is_kinetic:
        return "well above the noise: refine macro.dx and macro.states; meetings also amplify noise"
    if _meets_empty_road(case):
        return "well above the noise: vehicles with an empty road ahead have nobody to meet"
    if isinstance(LAWS[macro.model], CellLaw):
        return "well above the noise: the limit needs η small beside the waves, and Δt beside η"
    if case.rule.meets_density:
        return "well above the noise: lower model.epsilon, and particles.dx too if V is steep"
    return "well above the noise: the limit needs ε and η small, and macro.dx fine enough"


def why_apart(case: Case, macro: Macro) -> str | None:
    """One line, or None if they should agree up to noise and discretisation."""
    assert case.particles
    if macro.is_kinetic:
        by_cell = "cell sampling, as the paper prints it, does not solve the kinetic equation"
        return None if case.particles.sampling == "kinetic" else by_cell
    if case.user_rule:
        return "the particles follow your own rule, for which this model was not derived"
    if not any(macro.model in models for models in case.rule.compared_with.values()):
        return f"{macro.model} is not a limit of {case.model.kind} particles"
    kinetic = case.particles.sampling == "kinetic"
    if isinstance(LAWS[macro.model], ScalarLaw):
        return _too_slow(case, kinetic) or _first_order(macro, kinetic)
    if isinstance(LAWS[macro.model], CellLaw):
        if kinetic:
            return f"{macro.model} is the limit of cell sampling (Algorithm 2)"
        return "; ".join(obstacles_to_cell_limit(case, macro)) or None
    if not kinetic:
        return "cell sampling (Algorithm 2) has a pressure of its own: that of arz-cell"
    in_equilibrium = not case.initial_data.spread.any()  # One speed at each point.
    return (None if in_equilibrium else _too_slow(case, kinetic)) or _second_order(case, macro)


def obstacles_to_cell_limit(case: Case, macro: Macro) -> list[str]:
    """What keeps Algorithm 2 from `arz-cell` in this case."""
    problem, reasons = macro_problem(case, macro), []
    assert isinstance(problem, CellProblem)
    if problem.thinnest_pile(case.time.end / case.scales.time) < FEW_CELLS * problem.kernel.eta:
        reasons.append(f"arz-cell packs a pile into under {FEW_CELLS}η, too thin for Algorithm 2")
    if case.initial_data.spread.any():
        reasons.append("arz-cell has no spread, and in Algorithm 2 one shifts the mean speed")
    return reasons


def _too_slow(case: Case, kinetic: bool) -> str | None:
    assert case.model.epsilon and case.particles
    kernel = case.look_ahead
    mean_kernel = float(kernel.at(kernel.samples).mean())
    density = case.vehicle_mass * case.particles.count / case.road.length
    rate = mean_kernel * (density * kernel.eta if kinetic else 1) / (2 * case.model.epsilon)
    relaxations = rate * case.rule.gain(case.parameter) * case.parameter * case.time.end
    if relaxations >= FEW_RELAXATIONS:
        return None
    return f"the run lasts only {relaxations:.2g} relaxation times; the limit needs a smaller ε"


def _first_order(macro: Macro, kinetic: bool) -> str | None:
    if macro.model == "nonlocal-flux" and not kinetic:
        return (
            "cell sampling (Algorithm 1) converges to nonlocal-speed; "
            "the two models are close only for small η"
        )
    if macro.model == "nonlocal-speed" and kinetic:
        return "kinetic sampling converges to nonlocal-flux; the two are close only for small η"
    return None


def _second_order(case: Case, macro: Macro) -> str | None:
    kernel, lam, slope = case.look_ahead, case.parameter, meetings(case).pressure_slope
    if macro.relaxation:
        return "these particles do not relax towards V"
    if macro.has_pressure_formula or not math.isclose(
        case.pressure_slope(macro), slope, rel_tol=0.02
    ):
        slope *= case.scales.speed / case.scales.density
        return f'these particles have the slope c = {slope:.3g}, which is pressure = "scaled"'
    large_eta = kernel.eta > LARGE_ETA_PER_ROAD * case.road.length
    if macro.model != "arz-nonlocal" and large_eta:
        return f"{macro.model} is the limit of small η; at this η the look-ahead shows"
    if lam > SMALL_LAMBDA and (macro.model == "arz-headway" or large_eta):
        return f"{macro.model} is the limit of small λ"
    return None
