"""Fast Fourier transforms for convolutions, of complex values as rows [real or imaginary, place].

A convolution needs no order among the frequencies, so they are left scrambled. Half way, the values
are transposed, which keeps every inner loop long enough for vector instructions. That makes them
faster than those of NumPy.
"""

from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline, jit

LINE = 8  # floats in a line of the cache


class Plan(NamedTuple):
    """The factors of a pass that pairs places h apart lie at [:, h : 2h]."""

    length: int
    rows: int
    columns: int
    before: Reals  # the transposition
    after: Reals


def plan(length: int) -> Plan:
    """For a power of four."""
    rows = 4 ** (length.bit_length() // 4)
    place = np.arange(length).clip(1)
    apart = 2 ** (np.frexp(place)[1] - 1)
    angles = (-np.pi * ((place - apart) // run * run) / apart for run in (1, rows))
    return Plan(length, rows, length // rows, *(np.array([np.cos(a), np.sin(a)]) for a in angles))


def workspace(count: int, length: int) -> Reals:
    """Rows that begin on a line of the cache, and each on another so as not to compete for it."""
    size = count * 2 * (length + LINE)
    room = np.zeros(size + LINE)
    first = -room.ctypes.data // room.itemsize % LINE
    return room[first : first + size].reshape(count, 2, -1)


def scrambled(spectrum: np.ndarray, plan: Plan) -> Reals:
    """One of NumPy's, as `forward` would leave it."""
    bits_reversed = spectrum.reshape([2] * (len(spectrum).bit_length() - 1)).T
    transposed = bits_reversed.reshape(plan.rows, plan.columns).T.ravel()
    return np.array([transposed.real, transposed.imag])


@jit
def forward(values: Reals, spectrum: Reals, plan: Plan) -> None:
    """Spoils the values."""
    _split(values, plan.length, plan.before, plan.columns)
    _transpose(values, plan.rows, plan.columns, spectrum)
    _split(spectrum, plan.length, plan.after, plan.rows)


@jit
def backward(spectrum: Reals, values: Reals, plan: Plan) -> None:
    """Gives the values times their number, and spoils the spectrum."""
    _merge(spectrum, plan.length, plan.after, plan.rows)
    _transpose(spectrum, plan.columns, plan.rows, values)
    _merge(values, plan.length, plan.before, plan.columns)


@jit
def _split(z: Reals, length: int, factors: Reals, closest: int) -> None:
    """Two passes at once, as memory sets the pace."""
    apart = length // 4
    while apart >= closest:
        wide, near = _rows(factors, 2 * apart), _rows(factors, apart)
        for first in range(0, length, 4 * apart):
            p, q = _rows(z, first), _rows(z, first + apart)
            r, s = _rows(z, first + 2 * apart), _rows(z, first + 3 * apart)
            for k in range(apart):
                a, c = _sum_and_difference(_at(p, k), _at(r, k))
                b, d = _sum_and_difference(_at(q, k), _at(s, k))
                a, b = _sum_and_difference(a, b)
                c, d = _sum_and_difference(c, complex(d.imag, -d.real))
                once, twice = _at(wide, k), _at(near, k)
                _put(p, k, a)
                _put(q, k, _times(b, twice))
                _put(r, k, _times(c, once))
                _put(s, k, _times(d, _times(once, twice)))
        apart //= 4


@jit
def _merge(z: Reals, length: int, factors: Reals, closest: int) -> None:
    apart = closest
    while apart < length:
        wide, near = _rows(factors, 2 * apart), _rows(factors, apart)
        for first in range(0, length, 4 * apart):
            p, q = _rows(z, first), _rows(z, first + apart)
            r, s = _rows(z, first + 2 * apart), _rows(z, first + 3 * apart)
            for k in range(apart):
                once, twice = _at(wide, k).conjugate(), _at(near, k).conjugate()
                a, b = _sum_and_difference(_at(p, k), _times(_at(q, k), twice))
                c, d = _times(_at(r, k), once), _times(_at(s, k), _times(once, twice))
                c, d = _sum_and_difference(c, d)
                a, c = _sum_and_difference(a, c)
                b, d = _sum_and_difference(b, complex(-d.imag, d.real))
                _put(p, k, a)
                _put(q, k, b)
                _put(r, k, c)
                _put(s, k, d)
        apart *= 4


@inline
def _rows(z: Reals, first: int) -> tuple[Reals, Reals]:
    return z[0, first:], z[1, first:]


@inline
def _at(rows: tuple[Reals, Reals], k: int) -> complex:
    return complex(rows[0][k], rows[1][k])


@inline
def _put(rows: tuple[Reals, Reals], k: int, value: complex) -> None:
    rows[0][k], rows[1][k] = value.real, value.imag


@inline
def _times(a: complex, b: complex) -> complex:
    """From Python 3.14 on, a * b looks out for infinities, and that cannot be vectorised."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inline
def _sum_and_difference(a: complex, b: complex) -> tuple[complex, complex]:
    return a + b, a - b


@jit
def _transpose(z: Reals, rows: int, columns: int, into: Reals) -> None:
    """As many rows at once as fill a line of the cache."""
    for part in range(2):
        for first in range(0, rows, LINE):
            source, target = z[part, first * columns :], into[part, first:]
            for column in range(columns):
                for row in range(LINE):
                    value = source[np.uint64(row * columns + column)]
                    target[np.uint64(column * rows + row)] = value
