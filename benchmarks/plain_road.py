"""A lane drop in plain Numba loops, with nothing but the scheme: what `road.py` is held against.

Lengths are in m and times in s. Three lanes become two at 8 km of 10, and the demand passes the
capacity of two for an hour. Each loop returns its steps and the time spent on the road.
"""

import numba
import numpy as np

LENGTH, DROP, END = 10_000.0, 8000.0, 14_400.0
FREE, WAVE, LANE, ETA = 30.0, 5.0, 0.14, 200.0
CRITICAL_PART = WAVE / (FREE + WAVE)

# Without the counting of references, which would take longer than the loops.
piece = numba.njit(error_model="numpy", _nrt=False, forceinline=True)


def jams(cells: int, beyond: int = 0) -> np.ndarray:
    return np.where((np.arange(cells + beyond) + 0.5) * LENGTH / cells < DROP, 3, 2) * LANE


@piece
def demand_at(time):
    return (5400.0 if 3600.0 <= time < 7200.0 else 3000.0) / 3600


@piece
def speed(rho, jam):
    return max(min(FREE, WAVE * (jam / rho - 1)), 0.0)


@piece
def reconstruct(rho, left, right):
    before, here, after, lefts, rights = rho[:-2], rho[1:], rho[2:], left[1:], right[1:]
    for i in range(len(before)):
        a, b = here[i] - before[i], after[i] - here[i]
        c = 0.25 * (a + b)
        change = max(min(a, b, c), 0.0) + min(max(a, b, c), 0.0)
        lefts[i], rights[i] = here[i] - change, here[i] + change
    left[0] = right[0] = rho[0]
    left[-1] = right[-1] = rho[-1]


@piece
def local_flux(left, right, jam, time, flux):
    """The lesser of demand and supply, which for a triangle need no division."""
    ahead, jam_ahead, inner, most = left[1:], jam[1:], flux[1:], FREE * CRITICAL_PART
    for i in range(len(jam) - 1):
        demand = min(FREE * right[i], most * jam[i])
        inner[i] = min(demand, min(most * jam_ahead[i], WAVE * (jam_ahead[i] - ahead[i])))
    flux[0] = min(demand_at(time), min(most * jam[0], WAVE * (jam[0] - left[0])))
    flux[-1] = min(FREE * right[-1], most * jam[-1])


@piece
def nonlocal_flux(left, right, jam, weights, is_second_order, time, seen, flux):
    at_left, at_right = seen[0], seen[1 if is_second_order else 0]
    for i in range(len(jam)):
        at_left[i] = speed(left[i], jam[i])
    for i in range(len(jam) if is_second_order else 0):
        at_right[i] = speed(right[i], jam[i])
    flux[:] = 0.0
    for k in range(weights.shape[1]):
        near, far, lefts, rights = weights[0, k], weights[1, k], at_left[k:], at_right[k:]
        for face in range(len(flux)):
            flux[face] += near * lefts[face] + far * rights[face]
    flux[0], inner = min(demand_at(time), CRITICAL_PART * jam[0] * flux[0]), flux[1:]
    for i in range(len(inner)):
        inner[i] *= right[i]


@piece
def fastest_wave(rho, jam, cells, nearest):
    """Positive floats are compared as integers, so that the loop is vectorised."""
    pull, ahead, jam_ahead = 0, rho[1:], jam[1:]
    for i in range(cells):
        there = max(ahead[i], CRITICAL_PART * jam_ahead[i])
        pull = max(pull, np.float64(rho[i] * WAVE * jam_ahead[i] / (there * there)).view(np.int64))
    return FREE + nearest * np.int64(pull).view(np.float64)


@numba.njit(error_model="numpy")
def solve(jam, cells, weights, is_second_order):
    """`weights` are those of the look-ahead at both ends of each cell; none for `lwr`."""
    dx, courant = LENGTH / cells, 0.4 if is_second_order else 0.9
    rho, start, left, right = np.zeros((4, len(jam)))
    seen, flux, time, steps, spent = (
        np.zeros((2, len(jam))),
        np.zeros(cells + 1),
        0.0,
        0,
        np.zeros(cells),
    )
    out = flux[1:]
    if not is_second_order:
        left = right = rho
    while time < END - 1e-6:
        wave = fastest_wave(rho, jam, cells, weights[:, 0].sum()) if weights.size else FREE
        dt = courant * dx / wave
        for stage in range(1 + is_second_order):
            if is_second_order:
                reconstruct(rho, left, right)
            if weights.size:
                nonlocal_flux(left, right, jam, weights, is_second_order, time, seen, flux)
            else:
                local_flux(left, right, jam, time, flux)
            if stage == 0:
                for i in range(cells):
                    spent[i] += dt * dx * rho[i]
                    start[i] = rho[i]
                    rho[i] -= dt / dx * (out[i] - flux[i])
            else:
                for i in range(cells):
                    rho[i] = 0.5 * (start[i] + rho[i] - dt / dx * (out[i] - flux[i]))
        time, steps = time + dt, steps + 1
    return steps, spent.sum()
