"""How long a step of the grid solver may be, and how much memory the grid takes."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.kinetic.meetings import cells_ahead
from mpi_traffic.kinetic.nodes import Nodes
from mpi_traffic.kinetic.transport import BEHIND
from mpi_traffic.parallel.ring import even_bounds
from mpi_traffic.problem.kinetic import KineticProblem

# A stage then takes at most 0.8 of a node's vehicles out of their cell. The rest may meet.
COURANT = 0.4
MOST_MEETINGS_PER_STEP = 0.5
# Room for the rate of meetings to grow within a step.
GROWTH = 1.1
# Even if all headways are short, the ends and ramps must be followed in time.
LEAST_TOP_SPEED = 0.1
# f at the start, middle and end of a step, its flux, the partners offered and seen, and two
# temporaries.
ARRAYS = 8


def fastest(nodes: Nodes) -> float:
    return max(float(nodes.speeds.max()), LEAST_TOP_SPEED)


def longest_step(problem: KineticProblem, nodes: Nodes, rate: float) -> float:
    """`rate` is the highest rate of meetings. A rule that is taken implicitly ignores it."""
    crossings = fastest(nodes) / problem.grid.dx
    if problem.meetings.rule.meets_density:
        return COURANT / crossings
    return 1 / max(
        crossings / COURANT, 2 * crossings + GROWTH * rate, rate / MOST_MEETINGS_PER_STEP
    )


def kept_f_positive(problem: KineticProblem, nodes: Nodes, rate: float, dt: float) -> bool:
    return dt * (2 * fastest(nodes) / problem.grid.dx + rate) < 1


def memory_by_rank(problem: KineticProblem, ranks: int) -> Reals:
    """In bytes. Every rank holds the whole of a snapshot, three times over while it is made."""
    cells, states = problem.grid.cells, problem.states
    rows = np.diff(even_bounds(cells, ranks)) + BEHIND + cells_ahead(problem)
    per_class = ARRAYS * rows * states + 2 * states**2
    return 8.0 * (len(problem.each_class) * per_class + 3 * cells * (problem.speed_bins + 10))
