"""What the kinetic model will take: its line in the plan, and the remedy if it is too large."""

from mpi_traffic.case.case import Case
from mpi_traffic.case.problems import kinetic_problem
from mpi_traffic.case.tables import Macro
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.kinetic import pace
from mpi_traffic.kinetic.nodes import Nodes, highest_given_state
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.stepping import Tally


def time_steps(problem: KineticProblem) -> tuple[float, float]:
    """Δt in the densest traffic that is given, and the Δt that transport alone would allow."""
    road, nodes = problem.road, Nodes(problem, highest_given_state(problem))
    ends = (
        end.highest_density(road.sample_times) for end in (road.upstream, road.downstream) if end
    )
    rate = problem.meetings.rate_per_density * max([road.initial.density.max(), *ends])
    return pace.longest_step(problem, nodes, rate), pace.longest_step(problem, nodes, 0.0)


def cost_of_meetings(problem: KineticProblem) -> list[str]:
    rule, (dt, unhindered) = problem.meetings.rule, time_steps(problem)
    lines = []
    if rule.meets_density:
        lines.append("  meetings are taken implicitly, so Δt does not depend on ε")
    elif unhindered > 1.05 * dt:
        lines.append(
            f"  meetings set Δt, which falls with ε and as traffic gets denser: "
            f"{float(f'{unhindered / dt:.2g}'):,.12g} times the steps that transport alone needs"
        )
    if rule.reads_gap:
        cells = problem.meetings.look_ahead.cells(problem.grid.dx) + 1
        lines.append(
            f"  your rule reads the gap or density, so it is run for each of {cells} cells"
        )
    return lines


def stored_bytes(problem: KineticProblem) -> int:
    return 8 * problem.grid.cells * (problem.states + len(Tally._fields))


def largest_grid(case: Case) -> tuple[float, Macro | None]:
    """The bytes and the table of the kinetic model that takes most memory."""
    sizes = [
        (float(pace.memory_by_rank(kinetic_problem(case, macro), 1).sum()), macro)
        for macro in case.macro
        if macro.is_kinetic
    ]
    return max(sizes, key=lambda entry: entry[0], default=(0.0, None))


def too_large(case: Case, macro: Macro, shortage: str) -> InputError:
    cells = f"{case.grid(macro.dx).cells:,} cells of macro.dx = {macro.dx:g}"
    remedy = "lower macro.states, raise macro.dx, or use more nodes"
    return refusal("macro.states", macro.states, f"on {cells} {shortage}; {remedy}")
