"""Godunov's flux of g(ρ, x, t), and the lesser of demand and supply where g jumps in x.

Both loops check the bound on the slope of g against the traffic that they meet, so that the time
step does not hang on the samples that the bound came from.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Integers, Reals
from mpi_traffic.compiled import physics
from mpi_traffic.compiled.calls import now
from mpi_traffic.compiled.intrinsics import choose, fused
from mpi_traffic.compiled.jit import inline
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.macro.reconstruction import half_slope

HALVINGS = 44
# Two values of g are the same if they differ by less than this part.
SAME_FLUX = 1e-7
# The Courant numbers leave room for a bound that is this much too low.
SLACK = 1.05
# In top speeds. A g that jumps in ρ has waves of any speed, and the run must still end.
FASTEST = 1e4
# Faces are listed with so many more at both ends, to know whether g jumps there.
MORE = 2
CRITICAL, CAPACITY, JUMPS = 0, 1, 2


class Bound(NamedTuple):
    slope: float  # of g, by its samples
    pace: float  # the highest that multiplies g
    clock: NDArray


class Peaks(NamedTuple):
    """Where g peaks on both sides of each face. They are kept for a few phases of a light."""

    faces: int  # their upstream sides are listed first, and then their downstream sides
    found: Reals  # [slot, CRITICAL or CAPACITY or JUMPS, side]
    jumping: Integers  # [slot, ...]: how many faces have a jump, and then which
    kind_in_slot: Integers
    now: Integers  # the present phase, and its slot


def turning_points(g: Formula, rho: Reals) -> Reals:
    """Rows (ρ, g(ρ)) at the maxima and minima of a g in ρ alone."""
    rises = np.sign(np.diff(g.at(rho)))
    points = []
    for k in np.flatnonzero((rises[:-1] != rises[1:]) & (rises[:-1] != 0)):
        low, high = rho[k], rho[k + 2]
        for _ in range(4):
            close = np.linspace(low, high, 1025)
            best = int(np.argmax(rises[k] * g.at(close)))
            low, high = close[max(best - 1, 0)], close[min(best + 1, 1024)]
        points.append((close[best], float(g.at(close[best]))))
    return np.array(points).reshape(-1, 2)


class Search(NamedTuple):
    """The peaks are sought at one face of each kind, in the same layout as `Peaks`."""

    sources: Integers  # for each side of all faces, its like among these
    scan: Reals  # rising densities
    found: Reals  # with two more rows to work in


def keep_peaks_current(peaks: Peaks, switches: Reals, kinds: Integers, search: Search) -> None:
    """`kinds` has a number for each phase, the same where g is. It is −1 if g changes gradually."""
    time, phase = now(), peaks.now[0]
    while phase > 0 and time < switches[phase - 1]:
        phase -= 1
    while phase < len(switches) and time >= switches[phase]:
        phase += 1
    kind = kinds[phase]
    peaks.now[0], peaks.now[1] = phase, kind % len(peaks.found)
    if kind < 0 or peaks.kind_in_slot[peaks.now[1]] != kind:
        found, peaks.kind_in_slot[peaks.now[1]] = peaks.found[peaks.now[1]], kind
        sources, scan, few = search
        _find_peaks(scan, few[CRITICAL], few[CAPACITY], few[-2], few[-1])
        _find_jumps(scan[-1], few[CRITICAL], few[CAPACITY], few[JUMPS])
        for row in range(len(found)):
            for k in range(len(sources)):
                found[row, k] = few[row, np.uint64(sources[k])]
        listed = peaks.jumping[peaks.now[1]]
        listed[0] = 0
        for face in range(len(sources) // 2):
            if found[JUMPS, face]:
                listed[0] += 1
                listed[listed[0]] = face


@inline
def _find_peaks(scan: Reals, critical: Reals, capacity: Reals, at: Reals, most: Reals) -> None:
    """A scan of the densities, then ever shorter moves uphill. It finds the kink of a triangle.

    A rise that never ends, as where V has a floor, is no peak if there is another.
    """
    for k in range(len(critical)):
        critical[k] = capacity[k] = at[k] = most[k] = 0.0
    for rho in scan:
        for k in range(len(critical)):
            g = physics.g(rho, k)
            has_peaked = g < most[k] * (1.0 - SAME_FLUX)
            critical[k], capacity[k] = (
                choose(has_peaked, at[k], critical[k]),
                choose(has_peaked, most[k], capacity[k]),
            )
            at[k], most[k] = choose(g > most[k], rho, at[k]), choose(g > most[k], g, most[k])
    stride = at
    for k in range(len(critical)):
        only_rises = capacity[k] == 0.0
        critical[k], capacity[k] = (
            choose(only_rises, at[k], critical[k]),
            choose(only_rises, most[k], capacity[k]),
        )
        stride[k] = min(critical[k], scan[-1] - scan[-2])
    scale = -1.0
    for attempt in range(2 * HALVINGS):
        scale *= -1.0 if attempt % 2 else -0.5
        for k in range(len(critical)):
            rho = min(critical[k] + scale * stride[k], scan[-1])
            g = physics.g(rho, k)
            critical[k], capacity[k] = (
                choose(g > capacity[k], rho, critical[k]),
                choose(g > capacity[k], g, capacity[k]),
            )


@inline
def _find_jumps(densest: float, critical: Reals, capacity: Reals, jumps: Reals) -> None:
    faces = len(critical) // 2
    for up in range(faces):
        down, peak = up + faces, critical[up]
        gap = abs(capacity[down] - capacity[up])
        for rho in (0.01 * peak, 0.5 * peak, peak, 1.5 * peak, 0.5 * (peak + densest)):
            gap += abs(physics.g(rho, down) - physics.g(rho, up))
        jumps[up] = gap > SAME_FLUX * capacity[up]


def level_at_jumps(peaks: Peaks, means: Reals, is_wide: bool, left: Reals, right: Reals) -> None:
    """ρ jumps where g does, so slopes mean nothing beside it. Cell k + 1 lies after listed face k.

    A wide reconstruction would see that jump from the next cell too, so that one is straight.
    """
    listed = peaks.jumping[peaks.now[1]]
    for k in listed[1 : 1 + listed[0] * is_wide]:
        for cell in (k - 1, k + 2):
            if 0 < cell < peaks.faces:
                change = half_slope(means[cell - 1], means[cell], means[cell + 1])
                left[cell], right[cell] = means[cell] - change, means[cell] + change
    for k in listed[1 : 1 + listed[0]]:
        left[k] = right[k] = means[k]
        left[k + 1] = right[k + 1] = means[k + 1]


@inline
def _past(turning: float, g: float, upstream: float, downstream: float, flux: float) -> float:
    """Godunov's flux is the least g between the two sides if ρ rises, the greatest if it falls."""
    flux = min(flux, g) if (upstream < turning) & (turning < downstream) else flux
    return max(flux, g) if (downstream < turning) & (turning < upstream) else flux


@inline
def _is_steeper(slope: float, up: float, down: float, g_up: float, g_down: float) -> bool:
    return abs(g_up - g_down) > fused(SLACK * slope, abs(up - down), SAME_FLUX * g_up)


@inline
def _steeper(slope: float, up: float, down: float, g_up: float, g_down: float) -> float:
    if not _is_steeper(slope, up, down, g_up, g_down):
        return slope
    return max(slope, min(abs(g_up - g_down) / abs(up - down), FASTEST))


def uniform_flux(
    upstream: Reals, downstream: Reals, turning: Reals, bound: Bound, flux: Reals
) -> None:
    slope, is_too_steep = bound.slope, False
    for face in range(len(flux)):
        up, down = upstream[face], downstream[face]
        g_up, g_down = physics.g(up, 0), physics.g(down, 0)
        flux[face] = min(g_up, g_down) if up <= down else max(g_up, g_down)
        is_too_steep |= _is_steeper(slope, up, down, g_up, g_down)
    for k in range(len(turning)):
        rho, g = turning[k, 0], turning[k, 1]
        for face in range(len(flux)):
            flux[face] = _past(rho, g, upstream[face], downstream[face], flux[face])
    for face in range(len(flux) if is_too_steep else 0):
        up, down = upstream[face], downstream[face]
        slope = max(slope, _steeper(bound.slope, up, down, physics.g(up, 0), physics.g(down, 0)))
    bound.clock[0].wave_speed = slope * bound.pace


def varying_flux(
    upstream: Reals, downstream: Reals, peaks: Peaks, bound: Bound, flux: Reals
) -> None:
    found, other = peaks.found[peaks.now[1]], peaks.faces + MORE
    jumps, critical, capacity = found[JUMPS, MORE:], found[CRITICAL], found[CAPACITY]
    critical_up, capacity_up = critical[MORE:], capacity[MORE:]
    slope, is_too_steep = bound.slope, False
    for face in range(len(flux)):
        up, down = upstream[face], downstream[face]
        g_up, g_down = physics.g(up, MORE + face), physics.g(down, other + face)
        # Unlike demand and supply, this holds for a g with several humps.
        has_peak = (down < critical_up[face]) & (critical_up[face] < up)
        most = max(max(g_up, g_down), choose(has_peak, capacity_up[face], 0.0))
        flux[face] = choose(up <= down, min(g_up, g_down), most)
        is_too_steep |= _is_steeper(slope, up, down, g_up, g_down) & (jumps[face] == 0.0)
    for face in range(len(flux) if is_too_steep else 0):
        up, down = upstream[face], downstream[face]
        g_up, g_down = physics.g(up, MORE + face), physics.g(down, other + face)
        if not jumps[face]:
            slope = max(slope, _steeper(bound.slope, up, down, g_up, g_down))
    listed = peaks.jumping[peaks.now[1]]
    for face in listed[1 : 1 + listed[0]]:
        if MORE <= face < MORE + len(flux):
            up, down = face, face + other - MORE
            demand = physics.g(min(upstream[face - MORE], critical[up]), up)
            supply = physics.g(max(downstream[face - MORE], critical[down]), down)
            flux[face - MORE] = min(demand, supply)
    bound.clock[0].wave_speed = slope * bound.pace
