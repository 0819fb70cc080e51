"""The formulas of a case: with its parameters filled in, and from its units to the solvers'."""

import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi_traffic import limits
from mpi_traffic.case import values
from mpi_traffic.case.units import Scales
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.formulas.formula import CONSTANTS, FUNCTIONS, SPELLINGS, Formula, parse_formula

VARIABLES = ("rho", "x", "t", "s", "y", "eta", "lam")
TAKEN = {*VARIABLES, *CONSTANTS, *FUNCTIONS, *SPELLINGS, *keyword.kwlist}


def read_parameters(given: Mapping[str, Any]) -> dict[str, float]:
    if len(given) > limits.PARAMETERS:
        raise InputError(f"parameters has {len(given)} keys; keep at most {limits.PARAMETERS}")
    for name, value in given.items():
        if name in TAKEN:
            complaint = "has a name that already means something in formulas; rename it"
            raise refusal(f"parameters.{name}", value, complaint)
        if not re.fullmatch(r"[a-zα-ω_][a-zα-ω0-9_]{0,99}", name):
            complaint = "has a name that no formula could use; use letters, digits and _"
            raise refusal(f"parameters.{name[:100]}", value, complaint)
    return {name: values.read(f"parameters.{name}", given[name], values.number) for name in given}


@dataclass(frozen=True)
class Arithmetic:
    parameters: Mapping[str, float]
    scales: Scales

    def read(self, key: str, given: float | str | None, variables: tuple[str, ...]) -> Formula:
        """As the user wrote it: it takes and gives the case's units."""
        return values.read(
            key, given, lambda _: parse_formula(str(given), variables, self.parameters)
        )

    def solved(
        self, key: str, given: float | str | None, variables: tuple[str, ...], quantity: str
    ) -> Formula:
        return self.dimensionless(self.read(key, given, variables), quantity)

    def dimensionless(self, formula: Formula, quantity: str) -> Formula:
        """`quantity` is what it gives: a field of `Scales`."""
        scales = self.scales
        if scales == Scales():
            return formula
        return formula.scaled(scales.of(quantity), rho=scales.density, t=scales.time)
