"""Small waves on uniform `optimal-speed` traffic: their predicted and measured rates of growth.

Class i relaxes in the time τᵢ. With sᵢ = σ + ikVᵢ and ŵᵢ(k) = ∫Bᵢ(y)exp(iky)dy/B₀ᵢ, a mode
exp(ikx + σt) of the kinetic equation has 1 + Σ ikℓᵢρᵢVᵢ′ŵᵢ/(sᵢ(1 + τᵢsᵢ)) = 0.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from mpi_traffic.arrays import Reals
from mpi_traffic.loading.case import Case
from mpi_traffic.models.meetings import meetings, samples_kinetically

STEP_IN_DENSITY = 1e-6
# An eigenvalue this near a pole of the relation is no root: the mix changes, but not the load.
AT_A_POLE = 1e-9
# Waves are tried from so long to so short, as kη.
LONGEST, SHORTEST, WAVES = 1e-3, 30.0, 48
# Short of 0 and 1: where speeds differ, the least mixture has a wave that one class has not.
SHARES_TRIED = np.linspace(0, 1, 21).clip(1e-3, 1 - 1e-3)


def _slope(case: Case, load: float) -> float:
    lower, upper = case.driver.V.at(load + np.array([-1, 1]) * STEP_IN_DENSITY)
    return float(upper - lower) / (2 * STEP_IN_DENSITY)


class Dispersion:
    """About the mean density of a case, for some wave numbers."""

    def __init__(self, case: Case, waves: Reals) -> None:
        self._case, self._k, self._density = case, waves, case.mass / case.road.length
        self._sizes, classes = np.array(case.solved_road.sizes), case.each_class
        self._relaxation = self._density * np.array(
            [(found := meetings(each)).parameter * found.rate_per_density for each in classes]
        )
        self._transforms = np.empty((len(waves), len(classes)), complex)
        for i, kernel in enumerate(each.look_ahead for each in classes):
            weighted = kernel.at(kernel.samples) * np.exp(1j * np.outer(waves, kernel.samples))
            self._transforms[:, i] = np.trapezoid(weighted, kernel.samples) / kernel.integral

    def rates(self, shares: Sequence[float] | Reals) -> Reals:
        """The highest real part of σ for each wave, in the case's units."""
        classes, densities = self._case.each_class, self._density * np.asarray(shares)
        load, ik, count = float(self._sizes @ densities), 1j * self._k[:, None], len(classes)
        carried = -ik * np.array([float(each.driver.V.at(np.array(load))) for each in classes])
        poles = np.hstack([carried, carried - self._relaxation])
        pull = self._relaxation * self._transforms * [_slope(each, load) for each in classes]
        # For the changes of each density, and then of each speed.
        matrix = poles[:, :, None] * np.eye(2 * count)
        matrix[:, :count, count:] = -ik[:, :, None] * np.diag(densities)
        matrix[:, count:, :count] = pull[:, :, None] * self._sizes
        roots = np.linalg.eigvals(matrix)
        apart = np.abs(roots[:, :, None] - poles[:, None]).min(axis=2)
        is_root = apart > AT_A_POLE * np.abs(poles).max(axis=1, keepdims=True)
        rates = np.where(is_root, roots.real, -np.inf).max(axis=1) / self._case.scales.time
        return np.where(is_root.any(axis=1), rates, 0.0)


def _shares(case: Case) -> Reals:
    return np.array([each.mass for each in case.each_class]) / case.mass


def growth_rate(case: Case) -> float:
    """Of the longest wave on the ring."""
    longest = np.array([2 * math.pi / case.road.length])
    return float(Dispersion(case, longest).rates(_shares(case))[0])


def threshold(case: Case) -> float:
    """The ε above which waves much longer than η grow, with one class: aB₁/2|V′|."""
    slope = _slope(case, case.mass / case.road.length)
    return case.parameter * case.look_ahead.first_moment / (2 * abs(slope))


def critical_shares(case: Case, on_the_ring: bool = True) -> list[float]:
    """Those of the second of two classes at which waves begin or cease to grow."""
    rate = _fastest(case, on_the_ring)
    grows = np.array([rate(share) > 0 for share in SHARES_TRIED])
    changes = np.flatnonzero(np.diff(grows))
    return [brentq(rate, *SHARES_TRIED[k : k + 2], xtol=1e-7) for k in changes]


def _fastest(case: Case, on_the_ring: bool) -> Callable[[float], float]:
    """From a share to the rate of the wave that grows fastest, on the ring or an endless road."""
    waves = np.geomspace(LONGEST / case.look_ahead.eta, SHORTEST / case.least_eta, WAVES)
    if on_the_ring:
        first = 2 * math.pi / case.road.length
        waves = first * np.union1d(np.rint(waves / first).clip(1), np.arange(1, 9))
    relation = Dispersion(case, waves)
    return lambda share: float(relation.rates([1 - share, share]).max())


def stability_lines(case: Case) -> list[str]:
    """For two classes that are mixed evenly on a plain ring, and follow the kinetic equation."""
    is_kinetic = samples_kinetically(case) or any(model.law.meets for model in case.macro_models)
    varies = any(f.uses("x", "t") for c in case.classes for f in (c.share, c.speed_formula))
    is_plain = case.solved_road.keeps_its_mass and case.mass > 0 and not varies
    if not (len(case.classes) == 2 and is_kinetic and is_plain):
        return []
    name, share = case.class_tables[1].name, float(_shares(case)[1])
    rate, per = _fastest(case, True)(share), case.unit("time") or " unit of time"
    lines = [
        f"stability: at a share of {share:.4g} for {name}, small waves on even traffic "
        f"{'grow' if rate > 0 else 'die out'}",
        f"  the rate of growth per{per} is {growth_rate(case):.3g} for the longest wave, "
        f"and at most {rate:.3g}",
    ]
    for where, on_the_ring in (("on this ring", True), ("on an endless road", False)):
        if found := critical_shares(case, on_the_ring):
            side = "above" if _fastest(case, on_the_ring)(SHARES_TRIED[0]) > 0 else "below"
            listed = f"is {found[0]:.4f}: waves die out {side} it"
            listed += "".join(f", and that turns round again at {other:.4f}" for other in found[1:])
            lines.append(f"  {where} the critical share {listed}")
        else:
            trend = "grow" if _fastest(case, on_the_ring)(0.5) > 0 else "die out"
            lines.append(f"  {where} there is no critical share: waves {trend} in every mixture")
    return lines


def amplitude(density: xr.DataArray) -> xr.DataArray:
    """Of the longest wave, at each time."""
    modes = np.fft.rfft(density.transpose("time", "x").values) / density.sizes["x"]
    return xr.DataArray(2 * np.abs(modes[:, 1]), coords={"time": density["time"]})


def measured_growth_rate(density: xr.DataArray) -> float:
    """Over the second half of the run, when the other roots of the relation have died away."""
    late = amplitude(density).isel(time=slice(density.sizes["time"] // 2, None))
    return float(np.polyfit(late["time"], np.log(late), 1)[0])
