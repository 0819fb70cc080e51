"""What the models that `macro/` solves have in common."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Integers
from mpi_traffic.errors import refusal
from mpi_traffic.grid import Grid
from mpi_traffic.macro.equation import Equation
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.mixture import Mixture
from mpi_traffic.macro.solver import CELLS_PER_RANK, MacroSolver, share_out, time_step
from mpi_traffic.models.model import Cost, Division, MacroModel
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.kernel import LookAhead
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting.initial import is_piecewise_constant
from mpi_traffic.setting.ranges import ROUND_OFF, expected_range
from mpi_traffic.stepping import Saved, Solver, Stopwatch

# Vehicles never pass speed 1, so waves this fast deserve a word.
FAST_WAVES = 50


class FiniteVolumes(MacroModel):
    takes_count_ramps = True

    @property
    @abstractmethod
    def problem(self) -> MacroProblem: ...

    @property
    def basics(self) -> tuple[Road, Grid, Driver, str, LookAhead | None]:
        """What every problem begins with."""
        case, ahead = self.case, self.case.look_ahead if self.law.looks_ahead else None
        return case.solved_road, self.grid, case.driver, self.table.scheme, ahead

    @abstractmethod
    def equation(self) -> Equation:
        """Each solver gets a copy, to which `take_cells` adds its work space."""

    @cached_property
    def _equation(self) -> Mixture:
        return Mixture([each.equation() for each in self.classes or [self]], self.case.solved_road)

    def exact_solver(self, saved: Saved | None) -> ExactSolver:
        """For a law that has the scheme "exact"."""
        raise NotImplementedError

    def describe(self) -> str:
        """The end of its line in the plan."""
        return ""

    @property
    def exit_weight(self) -> float:
        """A free cell of a first-order scheme holds just what its outflow needs."""
        return 1.0 if self.table.scheme in ("upwind", "split") else 0.5

    @property
    def is_exact(self) -> bool:
        return self.table.scheme == "exact"

    def solver(self, team: Team, stopwatch: Stopwatch, saved: Saved | None = None) -> Solver:
        if self.is_exact:
            return self.exact_solver(saved)
        return MacroSolver(self.problem, self._equation.copy(), team, stopwatch, saved)

    def check(self) -> None:
        case, table = self.case, self.table
        varies = case.speed_formula.uses("x", "t")
        if varies and not self.obeys_speed_law(table):
            can_relax = "relaxation" in self.law.options
            remedy = "give it a relaxation" if can_relax else "use another model"
            complaint = f"depends on x or t, but {table.model} has no V to obey; {remedy}"
            raise refusal("model.speed", case.model.speed, complaint)
        if self.is_exact and (varies or case.solved_road.is_tallied):
            complaint = "needs a ring with no ramps or detectors, and V in rho alone; use muscl"
            raise refusal("macro.scheme", "exact", complaint)
        if self.is_exact and not is_piecewise_constant(case.initial):
            complaint = "needs piecewise constant initial data; use muscl"
            raise refusal("macro.scheme", "exact", complaint)
        super().check()
        if case.state == "headway":
            rises = np.diff(case.speed_formula.at(expected_range(case)))
            if (rises < -ROUND_OFF).any():
                cause = f"falls as s grows, so {table.model} has no unique headway"
                raise refusal("model.speed", case.model.speed, f"{cause}; set macro = []")

    def cost(self, ranks: int) -> Cost:
        case, steps = self.case, 1
        line = f"{self.name}: {self.table.scheme}, {self.grid.cells:,} cells"
        if self.is_exact:
            self.exact_solver(None)  # It refuses a run in which waves meet.
        else:
            equation = self._equation
            dt = time_step(self.problem, equation) * case.scales.time
            steps = self.steps(dt, "macro.dx", self.table.dx)
            sign, most = (
                ("≥", "up to ") if equation.finds_waves and self.law.looks_ahead else ("=", "")
            )
            line += f", Δt {sign} {min(dt, case.time.end):.4g}{case.unit('time')}, "
            line += f"{most}{steps:,} steps"
            if equation.top_speed > FAST_WAVES:
                speed = equation.top_speed * case.scales.speed
                line += f" (waves reach speed {speed:.0f}: is V steep, or c large?)"
        return Cost([line + self.describe()], steps, self.grid.cells)

    def division(self) -> Division:
        if self.is_exact:
            return Division(lambda _: 1.0, 1, "an exact solution is not shared out")
        cells, block = self.grid.cells, self._equation.block

        def cells_of(ranks: int) -> Integers:
            return np.diff(share_out(cells, block, ranks))

        return Division(
            lambda ranks: float(cells_of(ranks).max() / cells),
            int((cells_of(cells) > 0).sum()),
            f"finite volumes give a rank {CELLS_PER_RANK:,} cells or more",
        )

    def steps_after_trial(self, steps: float, cells: int, finished: bool) -> float:
        return steps if self.is_exact else super().steps_after_trial(steps, cells, finished)
