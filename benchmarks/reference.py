"""The particle method in plain vectorised NumPy: the speed baseline, and the tests' reference.

It shares no code with the package. Every partner is drawn independently, and kinetic sampling
draws among all vehicles of the window at once, where the package first draws a cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
LENGTH, MASS = 2.0, 1.0


@dataclass
class Reference:
    """The paper's initial data on [-1, 1]. The kernel takes y/η and is at most 1."""

    kind: str
    sampling: str
    count: int
    epsilon: float
    parameter: float
    eta: float
    dx: float
    seed: int = 1
    kernel: Callable[[Array], Array] = lambda y: 1 - y
    speed_at_density: Callable[[Array], Array] = lambda rho: np.tanh(1 / (1 + rho)) / np.tanh(1)
    speed_at_headway: Callable[[Array], Array] = lambda s: s / (1 + s)
    psi: Callable[[Array, float], Array] = lambda s, lam: lam * s / (1 + lam * s)

    def __post_init__(self) -> None:
        self.time = 0.0
        self.cells = round(LENGTH / self.dx)
        self.gain = 1 / self.parameter if self.kind == "headway" else 1.0
        self.random = np.random.default_rng(self.seed)
        dense = self.random.random(self.count) < 0.8
        self.x = self.random.random(self.count) + ~dense  # measured from the road's start
        lowest = np.where(dense, 0.0, 0.2)
        self.state = lowest + (1 - lowest) * self.random.random(self.count)

    @property
    def speed(self) -> Array:
        return self.speed_at_headway(self.state) if self.kind == "headway" else self.state

    def run(self, until: float) -> None:
        while self.time < until * (1 - 1e-12):
            self.step(until)

    def step(self, until: float = math.inf) -> None:
        # With 16-bit keys NumPy's stable sort is a radix sort, its fastest.
        cell = np.minimum((self.x / self.dx).astype(np.uint16), self.cells - 1)
        order = np.argsort(cell, kind="stable")
        self.x, self.state, cell = self.x[order], self.state[order], cell[order].astype(np.intp)
        counts = np.bincount(cell, minlength=self.cells)
        draw = self._draw_kinetic if self.sampling == "kinetic" else self._draw_cell
        partner, rate, longest = draw(cell, counts)
        dt = min(longest, until - self.time)

        gap = self.x[partner] - self.x
        gap[gap < 0] += LENGTH
        near = np.flatnonzero(gap < self.eta)
        chance = dt * rate[near] * self.kernel(gap[near] / self.eta)
        follower = near[self.random.random(len(near)) < chance]
        self._interact(follower, partner[follower], cell, counts)

        self.x += dt * self.speed
        self.x[self.x >= LENGTH] -= LENGTH
        self.time += dt

    def _draw_cell(self, cell: NDArray, counts: NDArray) -> tuple[NDArray, Array, float]:
        """Algorithms 1 and 2. Returns partners, acceptance rates and the longest step."""
        starts, target = np.cumsum(counts) - counts, cell
        if self.kind == "optimal-speed":
            window = math.floor(self.eta / self.dx + 1e-9) + 1
            target = cell + self.random.integers(window, size=self.count)
            target[target >= self.cells] -= self.cells
        at_home = target == cell
        others = counts[target] - at_home
        partner = self._draw_among(starts[target], others, at_home)
        rate = (others > 0) * (self.gain / self.epsilon)
        return partner, rate, self.epsilon / max(self.gain, 1)

    def _draw_kinetic(self, cell: NDArray, counts: NDArray) -> tuple[NDArray, Array, float]:
        window = math.ceil(self.eta / self.dx - 1e-9) + 1
        before = np.concatenate([[0], np.cumsum(np.tile(counts, 2))])
        others = before[window : window + self.cells] - before[: self.cells] - 1
        rates = self.gain * others * (MASS / self.count) / (2 * self.epsilon)
        partner = self._draw_among(before[cell], others[cell], True)
        return partner, rates[cell], min(1 / rates.max(), self.eta / 10)

    def _draw_among(self, first: NDArray, others: NDArray, skip_self: NDArray | bool) -> NDArray:
        partner = first + (self.random.random(self.count) * others).astype(np.intp)
        partner += skip_self & (partner >= np.arange(self.count))
        partner[partner >= self.count] -= self.count
        return partner

    def _interact(self, follower: NDArray, leader: NDArray, cell: NDArray, counts: NDArray) -> None:
        own, parameter = self.state[follower], self.parameter
        if self.kind == "optimal-speed":
            optimal = self.speed_at_density(counts * (MASS / self.count / self.dx))
            new = own + parameter * (optimal[cell[leader]] - own)
        elif self.kind == "follow-the-leader":
            new = own + parameter * (self.state[leader] - own)
        else:
            new = own + self.psi(self.state[leader], parameter) - self.psi(own, parameter)
            new = np.where(new < 0, own, new)
        self.state[follower] = new

    def profiles(self, bins: int) -> dict[str, Array]:
        at = np.minimum((self.x * (bins / LENGTH)).astype(np.intp), bins - 1)
        counts = np.bincount(at, minlength=bins)
        return {
            "density": counts * (MASS / self.count * bins / LENGTH),
            "speed": np.bincount(at, self.speed, bins) / np.where(counts > 0, counts, np.nan),
        }
