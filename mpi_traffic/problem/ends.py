"""The traffic beyond an end of an open road: a reservoir that the road cannot change."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import corners, is_stepwise, is_table

STANDING = 1e-9


class Traffic(NamedTuple):
    density: float
    state: float  # the mean speed or headway
    spread: float
    most_flow: float  # the demand at an entrance, and the most that may leave at an exit


class OneOfSeveral(NamedTuple):
    """A class at an end whose flow is that of all classes. Its load is found from that flow."""

    carried: Formula  # the flow of all classes for each unit of load, in rho and t
    share: Formula  # its part of the flow, in t
    per_load: Formula  # its density for each unit of load, in t


@dataclass(frozen=True, eq=False)
class End:
    """Has a density or a flow. These formulas are in t."""

    density: Formula | None
    flow: Formula | None
    state: Formula | None  # None for the speed that V gives
    spread: Formula
    V: Formula  # at this end, in rho and t
    upstream: bool
    switches: Reals  # the times at which a formula jumps
    densities: Reals  # rising, at which V is searched for the one that carries a flow
    queues: bool = False  # demand that cannot enter waits
    seen: tuple[Formula, ...] = ()  # what else V is within the look-ahead of an entrance
    mixed: OneOfSeveral | None = None  # `densities` are then loads, and `seen` is like `carried`
    _phases: dict[tuple[int, bool], Traffic] = field(default_factory=dict, repr=False, init=False)

    @cached_property
    def _varying(self) -> list[Formula]:
        formulas = (self.density, self.flow, self.state, self.spread, self.V, *self.seen)
        return [
            formula for formula in (*formulas, *(self.mixed or ())) if formula and formula.uses("t")
        ]

    @cached_property
    def is_steady(self) -> bool:
        """Does the traffic change at the `switches` alone?"""
        return all(is_stepwise(formula, "t") for formula in self._varying)

    @cached_property
    def bends(self) -> Reals:
        """The times in its tables."""
        return np.unique(np.concatenate([[], *(corners(f.tree, "t") for f in self._varying)]))

    @cached_property
    def is_tabled(self) -> bool:
        """Are its `most_flow` and pressing density straight between all `bends`, however late?"""
        is_given = bool(self.is_steady or self.density or self.upstream)
        return is_given and all(
            is_table(f.tree) and f.at(self.bends).min() >= 0 for f in self._varying
        )

    def lets_nobody_out(self, times: Reals) -> NDArray[np.bool_]:
        if self.flow:
            return _values(self.flow, times) == 0
        assert self.density
        is_taken = (density := _values(self.density, times)) > 0
        return is_taken & (self.V.at(density, times) < STANDING) if is_taken.any() else is_taken

    def at(self, time: float, pressing: bool = False) -> Traffic:
        phase = int(self.switches.searchsorted(time, "right")), pressing
        if not self.is_steady or phase not in self._phases:
            self._phases[phase] = Traffic(
                *np.array(self.over(np.array([time]), pressing))[:, 0].tolist()
            )
        return self._phases[phase]

    def over(self, times: Reals, pressing: bool = False) -> Traffic:
        """The same as `at`, with an array for each number.

        Behind an entrance with a flow, `pressing` traffic is dense enough to fill the road.
        """
        flow = _values(self.flow, times) if self.flow else np.full(len(times), math.inf)
        state = _values(self.state, times) if self.state else None
        if self.density:
            density = _values(self.density, times)
        else:
            density, critical = self._on_the_curve(
                self.mixed.carried if self.mixed else self.V, flow, times
            )
            if state is not None:
                is_thin = flow < state * self.densities[-1]
                density = np.divide(flow, state, out=self.densities[-1] * (flow > 0), where=is_thin)
            if pressing:
                ahead = (self._on_the_curve(speed, flow, times)[1] for speed in self.seen)
                density = np.max([density, critical, *ahead], axis=0)
        if self.mixed:
            density = density * _values(self.mixed.per_load, times)
            flow = flow * _values(self.mixed.share, times)
        state = self.V.at(density, times) if state is None else state
        return Traffic(*np.array([density, state, _values(self.spread, times), flow]))

    def highest_density(self, times: Reals) -> float:
        return float(np.max(self.over(times).density))

    def _on_the_curve(self, V: Formula, flow: Reals, times: Reals) -> Reals:
        """The density that carries a flow, and one that is no less than the critical density.

        The first is free traffic upstream and a queue downstream, and critical above capacity.
        """
        found, kinds, rho = np.empty((2, len(times))), V.kinds("t", times), self.densities
        for kind in np.unique(kinds):
            flows, chosen = rho * np.nan_to_num(V.at(rho, times[kind])), kinds == kind
            # A flow that only ever rises from some density on has its capacity before that.
            falls = np.flatnonzero(flows[1:] < flows[:-1] * (1 - 1e-12))
            stop = falls[-1] + 2 if len(falls) else len(rho)
            peak = int(flows[:stop].argmax())
            branch = (
                slice(peak + 1)
                if self.upstream
                else slice(stop - 1, peak - 1 if peak else None, -1)
            )
            found[0, chosen] = _first_to_carry(flow[chosen], flows[branch], rho[branch])
            found[1, chosen] = rho[min(peak + 1, len(rho) - 1)]
        return found


def _first_to_carry(wanted: Reals, flows: Reals, rho: Reals) -> Reals:
    wanted = wanted.clip(max=flows.max())
    reached = np.maximum.accumulate(flows).searchsorted(wanted)
    before = (reached - 1).clip(0)
    part = (wanted - flows[before]) / (flows[reached] - flows[before]).clip(1e-300)
    return rho[before] + part.clip(0, 1) * (rho[reached] - rho[before])


def _values(given: Formula, times: Reals) -> Reals:
    values = given.at(times)
    return np.where((values > 0) & (values < math.inf), values, 0.0)
