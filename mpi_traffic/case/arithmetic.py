"""The formulas of a case: with its parameters filled in, and from its units to the solvers'."""

from collections.abc import Mapping
from dataclasses import dataclass

from mpi_traffic.case import values
from mpi_traffic.case.units import Scales
from mpi_traffic.formulas.formula import Formula, parse_formula


@dataclass(frozen=True)
class Arithmetic:
    parameters: Mapping[str, float | Formula]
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
