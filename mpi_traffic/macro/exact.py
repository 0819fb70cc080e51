"""The `exact` scheme: one Riemann solution per jump, for as long as their waves do not meet."""

from collections.abc import Callable

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.errors import refusal
from mpi_traffic.macro.equation import VACUUM
from mpi_traffic.macro.riemann import Side, Waves
from mpi_traffic.macro.speeds import with_headway
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.stepping import Saved, State


class ExactSolver:
    def __init__(
        self,
        problem: MacroProblem,
        speeds: Reals,
        waves: Callable[[Side, Side], Waves],
        end: float,
        saved: Saved | None = None,
    ) -> None:
        """`speeds` are those of the initial slices, and `waves` solves one jump."""
        self._problem, self._grid = problem, problem.grid
        self.time: float = saved.counters["time"] if saved else 0.0
        data = problem.road.initial
        sides = [Side(*pair) for pair in zip(data.density, speeds, strict=True)]
        jumps = [k for k in range(len(sides)) if sides[k - 1] != sides[k]] or [0]
        self._places = data.edges[jumps]
        self._waves = [waves(sides[k - 1], sides[k]) for k in jumps]
        self._gaps = np.diff(self._places, append=self._places[0] + problem.road.length)
        self._fastest = np.array([waves.fastest for waves in self._waves])
        self._next_slowest = np.roll([waves.slowest for waves in self._waves], -1)
        closing = ((self._fastest - self._next_slowest) / self._gaps).max()
        if closing * end > 1 + 1e-9:
            complaint = f"holds until waves meet at t = {1 / closing:.4g}; end by then or use muscl"
            raise refusal("macro.scheme", "exact", complaint)

    def step(self, until: float, most: int = 1) -> int:
        self.time = until
        return 1

    def profiles(self) -> dict[str, Reals]:
        grid = self._grid
        density = np.diff(self._evaluate(grid.edges)[0]) / grid.dx
        density[density < VACUUM / grid.dx] = 0.0  # Round-off from the differences.
        fields = with_headway(self._problem, self._evaluate(grid.centres)[1])
        blanked = {name: np.where(density > 0, field, np.nan) for name, field in fields.items()}
        return {"density": density, **blanked}

    def _evaluate(self, x: Reals) -> tuple[Reals, Reals]:
        """The mass up to x, and the speed at x.

        From a jump at x₀ the mass is ρ(x − x₀ − ut) plus a constant, across shocks too. So cell
        averages are exact even where a spike is far narrower than a cell.
        """
        t, length = max(self.time, 1e-100), self._gaps.sum()
        # Each jump rules the road up to a point between its waves and those of the next.
        ends = self._places + 0.5 * (self._gaps + (self._fastest + self._next_slowest) * t)
        starts = np.append(ends[-1] - length, ends[:-1])
        laps, x = np.divmod(x - starts[0], length)
        x += starts[0]
        ruler = np.minimum(np.searchsorted(ends, x, side="right"), len(ends) - 1)
        mass, speed, before = np.empty_like(x), np.empty_like(x), 0.0
        for k, waves in enumerate(self._waves):
            distance = np.concatenate([[starts[k], ends[k]], x[ruler == k]]) - self._places[k]
            rho, u = waves.at(distance / t)
            potential = rho * (distance - u * t)
            mass[ruler == k], speed[ruler == k] = before + potential[2:] - potential[0], u[2:]
            before += potential[1] - potential[0]
        return mass + laps * before, speed

    def state(self) -> State:
        return State({"time": self.time})
