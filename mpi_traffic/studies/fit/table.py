"""The [fit] table: which keys are fitted, within what bounds, and to what."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import measured_values, tables, values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.measurements.readings import QUANTITIES
from mpi_traffic.studies.search.unknowns import Bounds, Effort, read_study


class Loss(NamedTuple):
    """The score of a candidate is the mean of the squared residuals, to the power 1/`power`."""

    power: int
    name: str

    def residuals(self, errors: Reals, corner: float) -> tuple[Reals, Reals]:
        """And their derivatives. The absolute error is rounded off below `corner`."""
        if self.power == 2:
            return errors, np.ones_like(errors)
        lengths = np.hypot(errors, corner)
        roots = np.sqrt(lengths + corner)
        return errors / roots, roots / (2 * lengths)


LOSSES = {"squared": Loss(2, "root mean square error"), "absolute": Loss(1, "soft absolute error")}


def _targets(value: Any) -> tuple[str, ...]:
    found = tuple(map(values.choice(QUANTITIES), values.as_list(value)))
    if not found or len(set(found)) < len(found):
        raise InputError('must name each quantity once; write "speed", or ["speed", "flow"]')
    return found


def _sizes(value: Any) -> tuple[float, ...]:
    return tuple(map(values.positive, values.as_list(value)))


@dataclass(frozen=True)
class Options(Effort):
    until: float | str | None = tables.key(measured_values.moment, None)
    targets: tuple[str, ...] = tables.key(_targets, ("speed",), name="target")
    alike: tuple[float, ...] | None = tables.key(_sizes, None)
    loss: str = tables.key(values.choice(tuple(LOSSES)), "squared")

    @property
    def target(self) -> str:
        """The one that verdicts are about, and in whose unit a score is."""
        return self.targets[0]


def read_fit(table: Mapping[str, Any]) -> tuple[Options, dict[str, Bounds]]:
    options, bounds = read_study("fit", table, Options, '"kernel.eta" = [5, 100]')
    if options.alike and len(options.alike) != len(options.targets):
        complaint = f"does not match fit.target; give one error for each of {list(options.targets)}"
        raise refusal("fit.alike", list(options.alike), complaint)
    return options, bounds
