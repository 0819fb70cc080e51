"""The two ways to sample partners: their window, their time step and their acceptance."""

import math
from dataclasses import dataclass, replace

from mpi_traffic.grid import TOLERANCE
from mpi_traffic.problem.particles import STEPS_PER_ETA, ParticleProblem


@dataclass(frozen=True)
class Sampling:
    """A follower picks one of `window` cells, then a vehicle in it, then accepts or not.

    `cell` accepts with probability G B(y) Δt/ε. `kinetic` accepts with G w m B(y) Δt/(2ε), where
    w is the window and m the mass of the cell picked; that makes the rate (G/2ε)∫B(y)ρ(x+y)dy.
    """

    kinetic: bool
    own_cell: bool
    window: int
    rate: float  # of acceptance, per unit of B(y), of time and, if kinetic, of vehicles in the cell
    highest_kernel: float
    longest_step: float

    @classmethod
    def of(cls, problem: ParticleProblem) -> "Sampling":
        """Of several classes, the widest window, the highest rate and the shortest step."""
        each = [cls._of_class(of_class) for of_class in problem.each_class]
        return replace(
            max(each, key=lambda sampling: sampling.highest_rate),
            window=max(sampling.window for sampling in each),
            longest_step=min(sampling.longest_step for sampling in each),
        )

    @classmethod
    def _of_class(cls, problem: ParticleProblem) -> "Sampling":
        meetings, bound = problem.meetings, problem.longest_step
        epsilon, gain, kernel = meetings.epsilon, meetings.gain, meetings.look_ahead
        reach = kernel.eta / problem.grid.dx
        if problem.kinetic:
            window = math.ceil(reach - TOLERANCE) + 1
            rate = gain * window * problem.vehicle_mass / (2 * epsilon)
            longest = bound or kernel.eta / STEPS_PER_ETA
            return cls(True, False, window, rate, kernel.highest, longest)
        own_cell = meetings.rule.own_cell
        window = 1 if own_cell else math.floor(reach + TOLERANCE) + 1
        longest = min(epsilon / (kernel.highest * max(gain, 1)), bound or math.inf)
        return cls(False, own_cell, window, gain / epsilon, kernel.highest, longest)

    @property
    def highest_rate(self) -> float:
        """For each vehicle of the cell picked; 0 if those do not count."""
        return self.rate * self.highest_kernel if self.kinetic else 0.0

    def time_step(self, fullest_cell: float) -> float:
        """The longest step that keeps every probability at most 1."""
        if not self.kinetic:
            return self.longest_step
        return min(self.longest_step, 1 / (self.highest_rate * fullest_cell))
