"""What the road gives each cell of a grid: its initial averages, and the places of its nodes."""

import math
from collections.abc import Callable

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.formulas.jumps import jumps
from mpi_traffic.grid import TOLERANCE, Grid
from mpi_traffic.macro.schemes import SCHEMES
from mpi_traffic.problem.macro import MacroProblem
from mpi_traffic.problem.road import Slices

GAUSS = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))


def averages(problem: MacroProblem, amounts: Callable[[Slices], list[Reals]]) -> Reals:
    """[cell, amount]: the initial averages of some amounts per length."""
    grid, road = problem.grid, problem.road
    if SCHEMES[problem.scheme].order > 2:
        samples = [road.initial_on(grid, part) for part in GAUSS]
    else:
        samples = [road.initial_on(grid)]
    slices, means = samples[0], np.mean([amounts(sample) for sample in samples], axis=0)
    widths = np.diff(slices.edges)
    sums = np.column_stack([slices.per_cell(widths * mean) for mean in means])
    return sums / slices.per_cell(widths)[:, None]


def places(problem: MacroProblem, first: int, stop: int, nodes: tuple[float, ...]) -> Reals:
    """[node, cell]: where V is taken in cells first..stop-1, which may lie outside the road.

    A cell lies wholly on one side of each jump in V, so jumps are at faces. The road goes on past
    an open end, and so does V. Before the start it stays as it is there, like the reservoir.
    """
    grid, cells = problem.grid, np.arange(first, stop)
    if problem.road.is_open:
        grid = continued(problem)
    else:
        cells %= grid.cells
    low, high = _stretches(problem.driver.V, grid)[:, cells.clip(0, grid.cells - 1)]
    clear = max(TOLERANCE * grid.dx, 8 * math.ulp(max(-grid.start, grid.end)))
    x = grid.start + (cells + np.array(nodes)[:, None]) * problem.grid.dx
    return np.clip(x, low + clear, high - clear)


def continued(problem: MacroProblem) -> Grid:
    """The cells of an open road, and those past its end that drivers see."""
    grid = problem.grid
    more = problem.look_ahead.cells(grid.dx) if problem.look_ahead else 1
    return Grid(grid.start, grid.end + more * grid.dx, grid.cells + more)


def _stretches(speed: Formula, grid: Grid) -> Reals:
    """The ends of the stretch between two jumps that each cell belongs to."""
    bounds = np.union1d(jumps(speed, "x", grid.start, grid.end), [grid.start, grid.end])
    stretch = bounds.searchsorted(grid.centres, "right") - 1
    # One that holds no centre still gets a cell, or a short red light would stop nobody.
    wide = np.flatnonzero(np.diff(bounds) > 1e3 * TOLERANCE * grid.dx)
    missed = np.setdiff1d(wide, stretch)
    middles = 0.5 * (bounds[missed] + bounds[missed + 1])
    stretch[((middles - grid.start) / grid.dx).astype(int)] = missed
    return np.array([bounds[stretch], bounds[stretch + 1]])
