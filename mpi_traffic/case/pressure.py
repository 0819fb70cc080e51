"""The pressure of a second-order model: from its key to p(ρ), and what is refused of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpi_traffic.case import tables
from mpi_traffic.errors import refusal
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.macro import ArzProblem
from mpi_traffic.problem.region import THINNEST, Region, Unsound

if TYPE_CHECKING:
    from mpi_traffic.case.case import Case

POINTS, HALVINGS = 2049, 32
# In top speeds. The time step would be too short for a run ever to end.
FASTEST_FRONT = 1e3


def pressure_formula(case: Case, macro: tables.Macro) -> Formula:
    return case.arithmetic.solved("macro.pressure", macro.pressure, ("rho",), "speed")


def check_pressure(case: Case, macro: tables.Macro, problem: ArzProblem) -> None:
    if macro.has_pressure_formula and problem.look_ahead:
        complaint = f"is a formula, but {macro.model} has only a slope; give a number"
        raise refusal("macro.pressure", macro.pressure, complaint)
    if macro.has_pressure_formula and macro.scheme == "split":
        raise refusal("macro.scheme", "split", "needs a number as macro.pressure; use muscl")
    if macro.relaxation and macro.scheme in ("split", "exact"):
        raise refusal("macro.scheme", macro.scheme, "has no relaxation; use muscl")
    try:
        region = problem.region
        if macro.has_pressure_formula:
            _require_gradual(problem.pressure, region)
    except Unsound as error:
        complaint = (
            f"{error.failing} at rho = {error.density * case.scales.density:g}; "
            "make it finite, continuous and increasing on all densities that this traffic can reach"
        )
        raise refusal("macro.pressure", macro.pressure, complaint) from None
    if macro.has_pressure_formula and region.fastest > FASTEST_FRONT:
        complaint = (
            f"falls so far at rho = {region.thinnest * case.scales.density:g} that traffic would "
            f"enter an empty road at {region.fastest:.2g} times the top speed; "
            "make it finite at 0, or give a low density in place of 0"
        )
        raise refusal("macro.pressure", macro.pressure, complaint)


def _require_gradual(pressure: Formula, region: Region) -> None:
    """A level stretch leaves ρ undetermined, and a jump makes waves of no finite speed."""
    rho = np.geomspace(max(region.thinnest, THINNEST * region.densest), region.densest, POINTS)
    p = pressure.at(rho)
    rounding = 1e-12 * np.abs(p).max()
    # A rise that is only lost in rounding has no clear one beside it.
    level = (np.diff(p) == 0) & (np.convolve(np.diff(p) > rounding, np.ones(5), "same") > 0)
    if level.any():
        raise Unsound("does not increase", rho[level.argmax()])
    low, high, p_low, p_high = rho[:-1], rho[1:], p[:-1], p[1:]
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        p_middle = pressure.at(middle)
        lower = p_middle - p_low > p_high - p_middle
        low, p_low = np.where(lower, [low, p_low], [middle, p_middle])
        high, p_high = np.where(lower, [middle, p_middle], [high, p_high])
    jumps = p_high - p_low > 1e-4 + 1e3 * rounding
    if jumps.any():
        raise Unsound("jumps", low[jumps.argmax()])
