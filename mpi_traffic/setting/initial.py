"""The initial data on a grid, whether given as pieces, as formulas or as a measured profile."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import values
from mpi_traffic.case.arithmetic import Arithmetic
from mpi_traffic.case.tables import Initial
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import Grid
from mpi_traffic.measurements.profile import Profile
from mpi_traffic.problem.road import Slices
from mpi_traffic.problem.state import Driver

# Data that vary within a piece are sampled on at least this many slices of the road.
FINE_SLICES = 2**16


class Mix(NamedTuple):
    """Where there are classes. Both are in x and t."""

    share: Formula  # of the vehicles that are meant
    mean_size: Formula  # of all


def is_piecewise_constant(initial: Initial) -> bool:
    fields = (initial.density, initial.speed, initial.headway, initial.spread)
    formulas = (isinstance(piece, str) for field in fields for piece in values.as_list(field))
    return initial.file is None and not any(formulas)


def slice_road(
    initial: Initial,
    profile: Profile | None,
    driver: Driver,
    arithmetic: Arithmetic,
    needs_state: bool,
    mix: Mix | None,
    grid: Grid,
    part: float = 0.5,
) -> Slices:
    """In the solvers' units. Where no speed is given, it is the one that V gives."""
    length = grid.end - grid.start
    cuts = [grid.edges, np.array(initial.breaks)]
    measured = profile.columns if profile else {}
    by_law = driver.state == "speed" and initial.speed is None and "speed" not in measured
    state_varies = needs_state and (profile or (by_law and driver.V.uses("x")))
    mix_varies = mix and mix.mean_size.uses("x")
    if state_varies or mix_varies or not is_piecewise_constant(replace(initial, file=None)):
        cuts.append(Grid(grid.start, grid.end, FINE_SLICES).edges)
    elif profile:  # A straight density needs no more than a slice at each of its corners.
        beside = measured["x"] + np.array([[-1], [1]]) / FINE_SLICES
        cuts.append(grid.start + length * beside.clip(0, 1).ravel())
    if profile:
        cuts.append(grid.start + length * profile.columns["x"][1:-1])
    edges = np.sort(np.concatenate(cuts))
    # A break meant to be on a cell's edge may miss it by rounding. Leave no sliver between them.
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13 * length]
    x = (1 - part) * edges[:-1] + part * edges[1:]

    def field(name: str, quantity: str) -> Reals:
        if name in measured:
            return np.interp((x - grid.start) / length, measured["x"], measured[name])
        found = _evaluate(name, getattr(initial, name) or 0.0, initial.breaks, arithmetic, x)
        return found / arithmetic.scales.of(quantity)

    cell = np.minimum(((x - grid.start) / grid.dx).astype(np.int64), grid.cells - 1)
    density = load = field("density", "density")
    if mix:
        density, load = density * mix.share.at(x, 0), density * mix.mean_size.at(x, 0)
    state = np.nan_to_num(driver.V.at(load, x, 0)) if by_law else field(driver.state, driver.state)
    return Slices(edges, cell, density, state, field("spread", driver.state), load)


def _evaluate(
    name: str, given: object, breaks: tuple[float, ...], arithmetic: Arithmetic, x: Reals
) -> Reals:
    pieces = values.as_list(given)
    bounds = [0, *np.searchsorted(x, breaks), len(x)] if len(pieces) > 1 else [0, len(x)]
    result = np.empty_like(x)
    for piece, first, stop in zip(pieces, bounds, bounds[1:], strict=False):
        if isinstance(piece, str):
            piece = arithmetic.read(f"initial.{name}", piece, ("x",)).at(x[first:stop])
        result[first:stop] = piece
    return result
