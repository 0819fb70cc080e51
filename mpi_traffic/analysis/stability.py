"""Small waves on uniform `optimal-speed` traffic: their predicted and measured rates of growth."""

import math

import numpy as np
import xarray as xr

from mpi_traffic.loading.case import Case
from mpi_traffic.models.meetings import meetings

STEP_IN_DENSITY = 1e-6


def _slope(case: Case, density: float) -> float:
    lower, upper = case.driver.V.at(density + np.array([-1, 1]) * STEP_IN_DENSITY)
    return float(upper - lower) / (2 * STEP_IN_DENSITY)


def growth_rate(case: Case) -> float:
    """Of the longest wave on the ring of a dimensionless case, by the dispersion relation.

    With the relaxation time τ, a mode exp(ikx + σt) has τs² + s + ikρV′ŵ(k) = 0, where s = σ + ikV
    and ŵ(k) = ∫B(y)exp(iky)dy/B₀.
    """
    kernel, density, k = (
        case.look_ahead,
        case.mass / case.road.length,
        2 * math.pi / case.road.length,
    )
    tau = 1 / (case.parameter * density * meetings(case).rate_per_density)
    gaps = kernel.samples
    transform = np.trapezoid(kernel.at(gaps) * np.exp(1j * k * gaps), gaps) / kernel.integral
    return float(
        np.roots([tau, 1, 1j * k * density * _slope(case, density) * transform]).real.max()
    )


def threshold(case: Case) -> float:
    """The ε above which waves much longer than η grow: aB₁/2|V′|."""
    slope = _slope(case, case.mass / case.road.length)
    return case.parameter * case.look_ahead.first_moment / (2 * abs(slope))


def amplitude(density: xr.DataArray) -> xr.DataArray:
    """Of the longest wave, at each time."""
    modes = np.fft.rfft(density.transpose("time", "x").values) / density.sizes["x"]
    return xr.DataArray(2 * np.abs(modes[:, 1]), coords={"time": density["time"]})


def measured_growth_rate(density: xr.DataArray) -> float:
    """Over the second half of the run, when the other root of the relation has died away."""
    late = amplitude(density).isel(time=slice(density.sizes["time"] // 2, None))
    return float(np.polyfit(late["time"], np.log(late), 1)[0])
