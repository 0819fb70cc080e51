"""A pressure p(ρ) for compiled code, with tables of what has no formula."""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.jit import inline
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.region import Region

ENTRIES = 4097
BISECTIONS = 64
NUDGE = 1e-5
# Room for a reconstruction to pass the densities that can occur, if p is sound that far.
MARGIN = 1.02
# Where a shock crosses a contact, speeds may dip below those given by this part of their range.
# Forbidding that would feed w, and could hold the shock back for good.
DIP = 0.25


class Limits(NamedTuple):
    """Outside the two densities p is taken to stay as it is."""

    thinnest: float
    densest: float
    lowest_p: float
    slowest: float
    fastest: float
    highest_w: float


class Table(NamedTuple):
    """Values at evenly spaced arguments."""

    first: float
    per_unit: float
    values: Reals


class Pressure:
    def __init__(self, formula: Formula, region: Region) -> None:
        self._formula = formula
        low, high = region.thinnest, region.densest
        self.reaches_vacuum = region.has_vacuum
        wider = np.array([low / MARGIN, low, high, high * MARGIN])
        sound = np.isfinite(formula.at(wider)[[0, -1]]) & (np.diff(formula.at(wider))[::2] >= 0)
        low, high = np.where(sound, wider[[0, -1]], [low, high]).tolist()
        slowest = max(region.slowest - DIP * (region.fastest_given - region.slowest), 0.0)
        self.limits = Limits(
            low, high, float(formula.at(low)), slowest, region.fastest, region.highest_w
        )
        p = np.linspace(self.limits.lowest_p, float(formula.at(high)), ENTRIES)
        rho = inverse(formula, p, low, high)
        self.density = _table(p, rho)
        # ρ(w − p) peaks where w is the slope of ρp.
        stiffness = (formula.at(rho * (1 + NUDGE)) - formula.at(rho * (1 - NUDGE))) / (2 * NUDGE)
        stiffness = np.nan_to_num(stiffness)
        slopes = np.maximum.accumulate(p + stiffness)
        w = np.linspace(slopes[0], max(region.highest_w, p[-1]), ENTRIES)
        self.critical = _table(w, np.interp(w, slopes, rho))
        self.top_speed = max(region.fastest, float(stiffness.max()) - region.slowest)

    def at(self, rho: Reals) -> Reals:
        return self._formula.at(np.clip(rho, self.limits.thinnest, self.limits.densest))

    def density_at(self, p: float) -> float:
        return float(inverse(self._formula, np.array(p), *self.limits[:2]))


def inverse(formula: Formula, p: Reals, low: float, high: float) -> Reals:
    """The densities between `low` and `high` that have these pressures, or come closest."""
    # Halving the bits of positive floats is halving on a logarithmic scale.
    below, above = (np.full(np.shape(p), end).view(np.int64) for end in (float(low), float(high)))
    for _ in range(BISECTIONS):
        middle = below + (above - below) // 2
        short = formula.at(middle.view(float)) < p
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    return np.asarray(above).view(float)


def _table(arguments: Reals, values: Reals) -> Table:
    span = max(arguments[-1] - arguments[0], 1e-100)
    return Table(
        float(arguments[0]), float((len(values) - 1) / span), np.append(values, values[-1])
    )


@inline
def look_up(table: Table, argument: float) -> float:
    place = (argument - table.first) * table.per_unit
    place = min(place, ENTRIES - 1.0) if place > 0.0 else 0.0
    k = np.uint32(place)
    here, after = table.values[k], table.values[k + np.uint32(1)]
    return here + (place - k) * (after - here)


@inline
def pressure_at(rho: float, limits: Limits) -> float:
    return physics.pressure(min(max(rho, limits.thinnest), limits.densest))


@inline
def stiffness_at(rho: float, limits: Limits) -> float:
    """ρp′(ρ): how much slower than the vehicles a wave runs."""
    rho = min(max(rho, limits.thinnest), limits.densest)
    rise = physics.pressure(rho * (1 + NUDGE)) - physics.pressure(rho * (1 - NUDGE))
    return rise * (0.5 / NUDGE) if rise > 0.0 else 0.0
