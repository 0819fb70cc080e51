"""The initial data on a grid, whether given as pieces, as formulas or as a measured profile."""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import values
from mpi_traffic.case.profile import Profile
from mpi_traffic.case.tables import Initial
from mpi_traffic.formulas.formula import parse_formula
from mpi_traffic.grid import Grid
from mpi_traffic.problem.road import Slices

# Data that vary within a piece are sampled on at least this many slices of the road.
FINE_SLICES = 2**16


def is_piecewise_constant(initial: Initial) -> bool:
    fields = (initial.density, initial.speed, initial.headway, initial.spread)
    formulas = (isinstance(piece, str) for field in fields for piece in values.as_list(field))
    return initial.file is None and not any(formulas)


def slice_road(initial: Initial, profile: Profile | None, state: str, grid: Grid) -> Slices:
    length = grid.end - grid.start
    cuts = [grid.edges, np.array(initial.breaks)]
    if not is_piecewise_constant(initial):
        cuts.append(Grid(grid.start, grid.end, FINE_SLICES).edges)
    if profile:
        cuts.append(grid.start + length * profile.columns["x"][1:-1])
    edges = np.sort(np.concatenate(cuts))
    # A break meant to be on a cell's edge may miss it by rounding. Leave no sliver between them.
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13 * length]
    x = 0.5 * (edges[:-1] + edges[1:])

    def field(name: str) -> Reals:
        if profile and name in profile.columns:
            return np.interp((x - grid.start) / length, profile.columns["x"], profile.columns[name])
        return _evaluate(name, getattr(initial, name) or 0.0, initial.breaks, x)

    cell = np.minimum(((x - grid.start) / grid.dx).astype(np.int64), grid.cells - 1)
    return Slices(edges, cell, field("density"), field(state), field("spread"))


def _evaluate(name: str, given: object, breaks: tuple[float, ...], x: Reals) -> Reals:
    pieces = values.as_list(given)
    bounds = [0, *np.searchsorted(x, breaks), len(x)] if len(pieces) > 1 else [0, len(x)]
    result = np.empty_like(x)
    for piece, first, stop in zip(pieces, bounds, bounds[1:], strict=False):
        if isinstance(piece, str):
            formula = values.read(f"initial.{name}", piece, lambda t: parse_formula(t, ("x",)))
            piece = formula.at(x[first:stop])
        result[first:stop] = piece
    return result
