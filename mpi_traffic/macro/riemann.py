"""Exact solutions of the Riemann problem, as functions of ξ = x/t."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.macro.pressure import Pressure

LWR_SAMPLES = 2**14 + 1


class Side(NamedTuple):
    density: float
    speed: float


class Waves(Protocol):
    """The solution is the left state below `slowest` and the right one above `fastest`."""

    slowest: float
    fastest: float

    def at(self, xi: Reals) -> tuple[Reals, Reals]:
        """Density and speed. In a vacuum the speed is that of the nearest vehicles, or ξ."""


class LwrWaves:
    """For any flux, by its convex envelope if the density rises and its concave one if it falls."""

    def __init__(self, flux: Callable[[Reals], Reals], left: float, right: float) -> None:
        rho = np.linspace(left, right, LWR_SAMPLES if left != right else 1)
        flow = flux(rho)
        self._density, self._flow, self._speeds = _envelope(rho.tolist(), flow.tolist())
        speeds = self._speeds.tolist() or [0.0]
        self.slowest: float = speeds[0]
        self.fastest: float = speeds[-1]

    def at(self, xi: Reals) -> tuple[Reals, Reals]:
        state = np.searchsorted(self._speeds, xi)
        rho = self._density[state]
        return rho, np.divide(self._flow[state], rho, out=np.clip(xi, 0, 1), where=rho > 0)


def _envelope(rho: list[float], flow: list[float]) -> tuple[Reals, Reals, Reals]:
    """The states, from left to right, that are joined by jumps of rising speed."""
    kept: list[int] = [0]
    speeds: list[float] = []
    for k in range(1, len(rho)):
        while True:
            speed = (flow[k] - flow[kept[-1]]) / (rho[k] - rho[kept[-1]])
            if not speeds or speed > speeds[-1]:
                break
            del kept[-1], speeds[-1]
        kept.append(k)
        speeds.append(speed)
    return np.array(rho)[kept], np.array(flow)[kept], np.array(speeds)


class ArzWaves:
    """For p = cρ: a shock or a fan along which w is constant, perhaps a vacuum, then a contact."""

    def __init__(self, slope: float, left: Side, right: Side) -> None:
        self._slope, self._left, self._right = slope, left, right
        self._w = w = left.speed + slope * left.density
        self._contact = right.speed if right.density > 0 else w
        self._middle = max(w - self._contact, 0.0) / slope if left.density > 0 else 0.0
        self._shock = self._middle > left.density
        self.slowest = w - slope * (left.density + max(left.density, self._middle))
        if left.density == 0:
            self.slowest = self._contact
        self.fastest = self._contact

    def at(self, xi: Reals) -> tuple[Reals, Reals]:
        left, right = self._left, self._right
        rho = np.full_like(xi, self._middle)
        if not self._shock:
            rho = np.clip((self._w - xi) / (2 * self._slope), self._middle, left.density)
        speed = np.where(rho > 0, self._w - self._slope * rho, np.minimum(xi, self._contact))
        sides = [xi < self.slowest, xi >= self._contact]
        return (
            np.select(sides, [left.density, right.density], rho),
            np.select(sides, [left.speed, self._contact], speed),
        )


class PressureWaves:
    """ARZ with any pressure. Up to the contact it is a scalar law with the flux ρ(w − p(ρ))."""

    def __init__(self, pressure: Pressure, left: Side, right: Side) -> None:
        self._right = right
        w = left.speed + float(pressure.at(np.array(left.density)))
        front = w - pressure.limits.lowest_p
        contact = right.speed if right.density > 0 else front
        middle = pressure.density_at(w - contact) if left.density > 0 else 0.0
        if abs(contact - left.speed) < 1e-11:  # Too weak a wave to sample.
            middle = left.density
        elif contact >= front and pressure.reaches_vacuum:
            middle = 0.0
        self._first = LwrWaves(lambda rho: rho * (w - pressure.at(rho)), left.density, middle)
        self.slowest: float = self._first.slowest if middle != left.density else contact
        self.fastest: float = contact

    def at(self, xi: Reals) -> tuple[Reals, Reals]:
        (rho, speed), behind = self._first.at(xi), xi < self.fastest
        return np.where(behind, rho, self._right.density), np.where(behind, speed, self.fastest)
