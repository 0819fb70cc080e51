"""The pressure of a second-order model: from its key to p(ρ), and what is refused of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mpi_traffic.case import tables
from mpi_traffic.errors import refusal
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.macro import ArzProblem
from mpi_traffic.problem.region import Unsound

if TYPE_CHECKING:
    from mpi_traffic.case.case import Case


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
        _ = problem.region
    except Unsound as error:
        complaint = (
            f"{error.failing} at rho = {error.density * case.scales.density:g}; "
            "make it finite and increasing on all densities that this traffic can reach"
        )
        raise refusal("macro.pressure", macro.pressure, complaint) from None
