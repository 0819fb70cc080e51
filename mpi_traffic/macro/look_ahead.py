"""The kernel's average over the road ahead of each face, at a cost that hardly grows with η/Δx.

The average from face j is Σ weights[node, k]·values[node, j + k], for each of a few quantities.
Sums begin afresh in each block of cells, and blocks are fixed to the road. So nothing drifts, and
the ranks do not matter as long as each begins at a multiple of `block`.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.calls import Call
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.macro import fourier

# Up to these reaches, in cells, the plain sum is the fastest.
SHORT_OF_RUNNING_SUMS, SHORT_OF_FOURIER = 16, 100
REACHES_PER_TRANSFORM, SHORTEST_TRANSFORM = 16, 1024
# A transform's round-off stays below this part of the largest value in its block.
FOURIER_NOISE = 1e-14


class Averager(ABC):
    block = 1

    def __init__(self, weights: Reals) -> None:
        self.weights = np.ascontiguousarray(weights)
        self.reach = weights.shape[1]

    @abstractmethod
    def calls(self, values: Reals, behind: int, averages: Reals) -> list[Call]:
        """From [quantity, node, cell] to [quantity, face]. `behind` cells precede face 0."""


def averager(weights: Reals, cells: int) -> Averager:
    """The fastest for these weights, on a road of so many cells."""
    reach = weights.shape[1]
    if reach > SHORT_OF_RUNNING_SUMS and RunningSums.can_take(weights):
        return RunningSums(weights)
    return FourierSums(weights, cells) if reach > SHORT_OF_FOURIER else PlainSums(weights)


class PlainSums(Averager):
    def calls(self, values: Reals, behind: int, averages: Reals) -> list[Call]:
        return [Call(_plain_sums, values, behind, self.weights, averages)]


def _plain_sums(values: Reals, behind: int, weights: Reals, averages: Reals) -> None:
    for quantity in range(len(averages)):
        average = averages[quantity]
        for face in range(len(average)):
            average[face] = 0.0
        for k in range(weights.shape[1]):
            _add_cell(values[quantity], behind, weights, k, average)


@jit
def _add_cell(values: Reals, behind: int, weights: Reals, k: int, average: Reals) -> None:
    for node in range(0, len(weights), 2):
        near, far = weights[node, k], weights[node + 1, k]
        at_near, at_far = values[node][behind + k :], values[node + 1][behind + k :]
        for face in range(len(average)):
            average[face] += near * at_near[face] + far * at_far[face]


class RunningSums(Averager):
    """For weights that are quadratic in k, but for the last cell, which η may cut.

    A window is the end of one block and the start of the next. Both parts are built up by adding
    cells, never by dropping them, so what lies outside a window leaves no round-off in it.
    """

    def __init__(self, weights: Reals) -> None:
        super().__init__(weights)
        self.block = self.reach - 1
        self._onwards, self._back = _differences(weights[:, :-1]), _differences(weights[:, -2::-1])
        self._terms = np.zeros((2, 3, self.block))

    @staticmethod
    def can_take(weights: Reals) -> bool:
        whole = weights[:, :-1]
        k = np.arange(whole.shape[1])
        fitted = _differences(whole).T @ [k**0, k, k * (k - 1) / 2]
        return bool(np.abs(fitted - whole).max() < 1e-14 * len(k) * whole.max())

    def calls(self, values: Reals, behind: int, averages: Reals) -> list[Call]:
        tables = self.weights, self._onwards, self._back, self._terms
        return [Call(_running_sums, values, behind, *tables, averages)]


def _differences(weights: Reals) -> Reals:
    """Value, first and second difference at k = 0 of the parabola through each row."""
    last = weights.shape[1] - 1
    middle, first = last // 2, weights[:, 0]
    to_middle, to_last = (weights[:, middle] - first) / middle, (weights[:, last] - first) / last
    second = 2 * (to_last - to_middle) / (last - middle)
    return np.array([first, to_middle - 0.5 * (middle - 1) * second, second])


def _running_sums(
    values: Reals,
    behind: int,
    weights: Reals,
    onwards: Reals,
    back: Reals,
    terms: Reals,
    averages: Reals,
) -> None:
    block = terms.shape[2]
    for quantity in range(len(averages)):
        seen, average = values[quantity], averages[quantity]
        for first in range(0, len(average), block):
            part = average[first : first + block]
            _mix(seen, behind + first, block, onwards, terms[0])
            _mix(seen, behind + first + block, len(part) - 1, back, terms[1])
            _sweep(terms[0], terms[1], part)
        _add_cell(seen, behind, weights, block, average)


@jit
def _mix(values: Reals, first: int, count: int, differences: Reals, terms: Reals) -> None:
    """What each of `count` cells brings to the three running sums."""
    value, rise, bend = terms[0], terms[1], terms[2]
    for node in range(0, len(values), 2):
        near, far = values[node][first:], values[node + 1][first:]
        a, b, c = differences[0, node], differences[1, node], differences[2, node]
        d, e, f = differences[0, node + 1], differences[1, node + 1], differences[2, node + 1]
        for i in range(count):
            at_near, at_far = near[i], far[i]
            value[i] = a * at_near + d * at_far + (value[i] if node else 0.0)
            rise[i] = b * at_near + e * at_far + (rise[i] if node else 0.0)
            bend[i] = c * at_near + f * at_far + (bend[i] if node else 0.0)


@jit
def _sweep(this_block: Reals, next_block: Reals, average: Reals) -> None:
    """Back through this block and on through the next, at once: each waits for its last result."""
    faces, near, far = len(average), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for i in range(this_block.shape[1] - 1, faces - 1, -1):
        near = _add_nearer(near, this_block, i)
    for i in range(faces):
        near = _add_nearer(near, this_block, faces - 1 - i)
        this_block[0, np.uint64(faces - 1 - i)], average[i] = near[0], far[0]
        far = _add_nearer(far, next_block, i)
    for i in range(faces):
        average[i] += this_block[0, i]


@inline
def _add_nearer(sums: tuple[float, ...], terms: Reals, i: int) -> tuple[float, float, float]:
    """Move all cells so far one place further off, and take in cell i at place 0."""
    value, first, second = sums
    cell = np.uint64(i)
    return (
        value + (first + terms[0, cell]),
        first + (second + terms[1, cell]),
        second + terms[2, cell],
    )


class FourierSums(Averager):
    """For any weights. An average that is below the round-off of its block is exactly 0.

    The two halves of a block are the real and the imaginary part of one transform.
    """

    def __init__(self, weights: Reals, cells: int) -> None:
        super().__init__(weights)
        length = _cheapest_length(self.reach, cells)
        self.block = 2 * (length - self.reach)
        self._plan = plan = fourier.plan(length)
        spectra = np.fft.fft(weights, length).conj() / length
        self._spectra = np.array([fourier.scrambled(spectrum, plan) for spectrum in spectra])
        self._work = fourier.workspace(3, length)

    def calls(self, values: Reals, behind: int, averages: Reals) -> list[Call]:
        tables = self.reach, self._spectra, self._plan, self._work
        return [
            Call(_fourier_sums, values, behind, *tables, averages),
            Call(_seams, values, behind, self.weights, self.block, averages),
        ]


def _cheapest_length(reach: int, cells: int) -> int:
    def cost(length: int) -> float:
        return math.ceil(cells / (2 * (length - reach))) * length * math.log2(length)

    longest = max(REACHES_PER_TRANSFORM * reach, SHORTEST_TRANSFORM)
    lengths = (SHORTEST_TRANSFORM * 4**k for k in range(longest.bit_length()))
    return min((length for length in lengths if reach < length <= longest), key=cost)


def _fourier_sums(
    values: Reals,
    behind: int,
    reach: int,
    spectra: Reals,
    plan: fourier.Plan,
    work: Reals,
    averages: Reals,
) -> None:
    signal, spectrum, total = work[0], work[1], work[2]
    half, cells = plan.length - reach, averages.shape[1] - 1
    for quantity in range(len(averages)):
        for first in range(0, cells, 2 * half):
            largest = 0.0
            for node in range(len(spectra)):
                seen = values[quantity, node][behind : behind + cells + reach]
                for part in range(2):
                    start = first + part * half
                    largest = max(largest, _load(seen[start : start + plan.length], signal[part]))
                fourier.forward(signal, spectrum, plan)
                _add_product(spectrum, spectra[node], node > 0, total)
            fourier.backward(total, signal, plan)
            noise = FOURIER_NOISE * largest
            for part in range(2):
                found, average = signal[part], averages[quantity][first + part * half :]
                for face in range(min(half + part, len(average))):
                    average[face] = 0.0 if abs(found[face]) < noise else found[face]


@jit
def _load(values: Reals, signal: Reals) -> float:
    """Pads with zeros. Returns the largest size, found among the bits so that it vectorises."""
    count, bits, largest = len(values), signal.view(np.int64), 0
    for i in range(count):
        signal[i] = values[i]
    signal[count:] = 0.0
    for i in range(count):
        largest = max(largest, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
    return np.int64(largest).view(np.float64)


@jit
def _add_product(z: Reals, by: Reals, keeps: bool, total: Reals) -> None:
    a, b, c, d, real, imaginary = z[0], z[1], by[0], by[1], total[0], total[1]
    for k in range(len(c)):
        real[k] = a[k] * c[k] - b[k] * d[k] + (real[k] if keeps else 0.0)
        imaginary[k] = a[k] * d[k] + b[k] * c[k] + (imaginary[k] if keeps else 0.0)


def _seams(values: Reals, behind: int, weights: Reals, block: int, averages: Reals) -> None:
    """A face between two blocks may be between two ranks, so it is summed plainly.

    So is the last, which on a ring is the first.
    """
    last = averages.shape[1] - 1
    for quantity in range(len(averages)):
        for first in range(0, last + block, block):
            face, total = min(first, last), 0.0
            for node in range(len(weights)):
                weight, value = weights[node], values[quantity, node][behind + face :]
                for k in range(len(weight)):
                    total += weight[k] * value[k]
            averages[quantity, face] = total
