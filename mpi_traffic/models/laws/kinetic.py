"""∂ₜf + v∂ₓf = Q(f, f)/ε: the kinetic equation of the case's `model.kind`.

Chiarello and Tosin's middle scale. It is solved in `kinetic/`.
"""

import math
from collections.abc import Iterator
from functools import cached_property

from mpi_traffic import limits
from mpi_traffic.case import values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.kinetic import pace
from mpi_traffic.kinetic.nodes import Nodes, highest_given_state
from mpi_traffic.kinetic.solver import FIRST_STEP, PART_OF_TIME, KineticSolver
from mpi_traffic.models import meetings
from mpi_traffic.models.model import STATE_PAST_EXIT, Cost, Division, Law, MacroModel, size
from mpi_traffic.parallel.team import Team
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.stepping import Saved, Stopwatch, Tally

MOST_TERMS_TRIED = 10**8  # in one stage of a step


class Kinetic(MacroModel):
    knows_spread = True

    @cached_property
    def problem(self) -> KineticProblem:
        case, found = self.case, meetings.meetings(self.case)
        states, bins = self.table.states, case.output.speed_bins or 0
        classes = tuple(model.problem for model in self.classes)
        return KineticProblem(
            case.solved_road, self.grid, case.driver, found, states, bins, classes
        )

    def solver(self, team: Team, stopwatch: Stopwatch, saved: Saved | None = None) -> KineticSolver:
        return KineticSolver(self.problem, team, stopwatch, saved)

    def reads(self) -> Iterator[str]:
        yield from meetings.read_in_meetings(self.case)
        # Its last slopes reach past the exit, whatever the rule.
        yield from ("downstream.density", "downstream.flow", "downstream.spread", *STATE_PAST_EXIT)

    def check(self) -> None:
        meetings.check_meetings(self.case)
        super().check()

    def _time_steps(self) -> tuple[float, float]:
        """Δt in the densest traffic that is given, and the Δt that transport alone would allow."""
        problem, road = self.problem, self.problem.road
        nodes, ends = Nodes(problem, highest_given_state(problem)), (road.upstream, road.downstream)
        densities = [end.highest_density(road.sample_times) for end in ends if end]
        per_density = max(each.meetings.rate_per_density for each in problem.each_class)
        rate = per_density * max([road.initial.density.max(), *densities])
        return pace.longest_step(problem, nodes, rate), pace.longest_step(problem, nodes, 0.0)

    def cost(self, ranks: int) -> Cost:
        case, problem, cells = self.case, self.problem, self.grid.cells
        memory, rule = pace.memory_by_rank(problem, ranks), problem.meetings.rule
        dt, unhindered = (step * case.scales.time for step in self._time_steps())
        self.steps(unhindered, "macro.dx", self.table.dx)
        steps = self.steps(dt, "model.epsilon", case.model.epsilon)
        lines = [
            f"{self.name}: {case.model.kind}, {cells:,} cells × {problem.states:,} states, "
            f"Δt = {min(dt, case.time.end):.4g}{case.unit('time')}, about {steps:,} steps, "
            f"memory {size(memory.sum())}"
        ]
        if rule.meets_density:
            lines.append("  meetings are taken implicitly, so Δt does not depend on ε")
        elif unhindered > 1.05 * dt:
            lines.append(
                f"  meetings set Δt, which falls with ε and as traffic gets denser: "
                f"{float(f'{unhindered / dt:.2g}'):,.12g} times the steps "
                "that transport alone needs"
            )
        if rule.reads_gap:
            ahead = case.look_ahead.cells(self.grid.dx) + 1
            lines += [
                f"  your rule reads the gap or density, so it is run for each of {ahead} cells"
            ]
        stored = 8 * cells * (problem.states + len(Tally._fields)) * len(problem.each_class)
        return Cost(lines, steps, cells * problem.states**2 // 4, memory, stored)

    def too_large(self, shortage: str) -> InputError:
        cells = f"{self.grid.cells:,} cells of macro.dx = {self.table.dx:g}"
        remedy = "lower macro.states, raise macro.dx, or use more nodes"
        return refusal("macro.states", self.table.states, f"on {cells} {shortage}; {remedy}")

    def division(self) -> Division:
        cells = self.grid.cells
        return Division(lambda ranks: math.ceil(cells / ranks) / cells, cells)

    def effort(self, cells: int) -> float:
        states, ahead = self.table.states, self.case.look_ahead.cells(self.case.road.length / cells)
        per_node = states * ahead if self.problem.meetings.rule.reads_gap else states + ahead
        return cells * states * per_node / MOST_TERMS_TRIED

    def steps_after_trial(self, steps: float, cells: int, finished: bool) -> float:
        if finished and cells == self.grid.cells:
            return steps
        # Its first steps are up to a thousand times shorter than the rest.
        growing = math.ceil(-math.log(FIRST_STEP) / PART_OF_TIME)
        return math.ceil(self.case.duration / self._time_steps()[0]) + growing

    def cautions(self) -> Iterator[str]:
        yield from meetings.light_cautions(self.case, self.name)
        slices = self.case.initial_slices(self.grid)
        if self.follows_speed_law and not slices.per_cell(slices.mass).min() > 0:
            yield (
                f"part of the road is empty, and in {self.name} a vehicle with nobody ahead keeps "
                "its speed, so a queue may never start, and a light is not seen; give the empty "
                "road a low density, or use nonlocal-speed"
            )
        if self.grid.dx > 0.501 * (eta := self.case.least_eta):
            yield (
                f"{self.name} has cells wider than η/2, which blur the look-ahead; "
                f"set macro.dx to {eta / 4:.3g} or less"
            )

    def cautions_after(self, solver: KineticSolver) -> Iterator[str]:
        return (f"{self.name}: {line}" for line in solver.cautions())

    def why_apart(self) -> str | None:
        by_cell = "cell sampling, as the paper prints it, does not solve the kinetic equation"
        return None if meetings.samples_kinetically(self.case) else by_cell

    def to_come_closer(self) -> str:
        return "refine macro.dx and macro.states; meetings also amplify noise"


LAW = Law(
    Kinetic,
    options={"states": 41},
    readers={"states": values.whole(2, limits.STATES)},
    cells=1000,
    looks_ahead=True,
    carries_state=True,
    meets=True,
    takes_classes=True,
)
