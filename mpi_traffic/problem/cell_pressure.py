"""The pressure of Algorithm 2: by how much its waves lag behind the vehicles.

Within a cell, write ∂ₓu = φ(ξ)∂ₓU for the place ξ in [0, 1]. Partners are in the own cell, so

    uφ(ξ) = (u − c) + κ∫_ξ^1 B(η(ξ′ − ξ)) ∫_ξ^ξ′ φ dξ′,    and φ has the mean 1.

With φ = (1 − c/u)ψ this is a Volterra equation for ψ in which only κ/u is left, and u − c = u/∫ψ.
As ψ ≥ 1, c lies between 0 and u.
"""

from functools import lru_cache

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.problem.kernel import LookAhead

PANELS = 400
# Of κ/u times the mean of B. Below them c is proportional to κ, and above them it is u.
STRENGTHS = np.geomspace(1e-4, 200, 300)


def lag(kernel: LookAhead, kappa: Reals, speed: Reals) -> Reals:
    """c(κ, u), for positive speeds."""
    strength = np.maximum(kappa / speed * kernel.integral / kernel.eta, 1e-300)
    growth = np.interp(np.log(strength), np.log(STRENGTHS), _growth(kernel))
    return -speed * np.expm1(-strength * growth)


@lru_cache(maxsize=8)
def _growth(kernel: LookAhead) -> Reals:
    """ln ∫ψ per strength. The trapezoidal rule, marching from the front of the cell to its rear."""
    tail = kernel.tail(np.linspace(0, kernel.eta, PANELS + 1))
    within = 1 - tail / tail[0]  # the part of the kernel up to each gap
    psi, weight = np.ones((PANELS + 1, len(STRENGTHS))), STRENGTHS / PANELS
    for k in range(1, PANELS + 1):
        # No matrix product: it may round by the number of threads.
        ahead = ((within[k] - within[k:0:-1])[:, None] * psi[:k]).sum(axis=0)
        psi[k] = (1 + weight * ahead) / (1 - 0.5 * weight * within[k])
    return np.log1p(np.trapezoid(psi - 1, dx=1 / PANELS, axis=0)) / STRENGTHS
