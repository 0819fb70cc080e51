"""The traffic beyond an end of an open road: a reservoir that the road cannot change."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula

CURVE_SAMPLES = 4097


class OfTime(Protocol):
    """A formula in t, or a measured series."""

    def at(self, time: ArrayLike, /) -> Reals: ...


class Traffic(NamedTuple):
    density: float
    state: float  # the mean speed or headway
    spread: float
    most_flow: float  # no more than this may cross the end


@dataclass(frozen=True, eq=False)
class End:
    """Has a density or a flow."""

    density: OfTime | None
    flow: OfTime | None
    state: OfTime | None  # None for the speed that V gives
    spread: OfTime
    V: Formula  # at this end, in rho and t
    upstream: bool
    densest: float
    # If the traffic changes only at these times, it is worked out once between each two.
    changes: Reals | None = None
    _phases: dict[int, Traffic] = field(default_factory=dict, repr=False)

    def at(self, time: float) -> Traffic:
        if self.changes is None:
            return self._traffic(time)
        phase = int(self.changes.searchsorted(time, "right"))
        if phase not in self._phases:
            self._phases[phase] = self._traffic(time)
        return self._phases[phase]

    def over(self, times: Reals) -> Traffic:
        """The same as `at`, with an array for each number."""
        if self.changes is not None:
            phases = self.changes.searchsorted(times, "right")
            _, firsts, which = np.unique(phases, return_index=True, return_inverse=True)
            return Traffic(*np.array([self.at(time) for time in times[firsts]])[which].T)
        if not self.density:
            return Traffic(*np.array([self._traffic(time) for time in times]).T)
        density, spread = _values(self.density, times), _values(self.spread, times)
        state = _values(self.state, times) if self.state else self.V.at(density, times)
        flow = _values(self.flow, times) if self.flow else np.full(len(times), math.inf)
        return Traffic(*np.array([density, state, spread, flow]))

    def highest_density(self, times: Reals) -> float:
        return max(self.at(time).density for time in times)

    def _traffic(self, time: float) -> Traffic:
        flow = _value(self.flow, time) if self.flow else math.inf
        state = _value(self.state, time) if self.state else None
        if self.density:
            density = _value(self.density, time)
        elif state is not None:
            density = flow / state if flow < state * self.densest else self.densest * bool(flow)
        else:
            density = self._density_with(flow, time)
        if state is None:
            state = float(self.V.at(density, time))
        return Traffic(density, state, _value(self.spread, time), flow)

    def _density_with(self, flow: float, time: float) -> float:
        """Free traffic upstream and a queue downstream; the critical density above capacity."""
        rho = np.linspace(0, self.densest, CURVE_SAMPLES)[:: 1 if self.upstream else -1]
        flows = rho * np.nan_to_num(self.V.at(rho, time))
        reached = int(np.argmax(flows >= min(flow, flows.max())))
        bracket = slice(max(reached - 1, 0), reached + 1)
        return float(np.interp(flow, flows[bracket], rho[bracket]))


def _value(given: OfTime, time: float) -> float:
    value = float(given.at(time))
    return value if 0 < value < math.inf else 0.0


def _values(given: OfTime, times: Reals) -> Reals:
    values = given.at(times)
    return np.where((values > 0) & (values < math.inf), values, 0.0)
