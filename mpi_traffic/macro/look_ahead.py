"""The kernel's average over the road ahead of each face, at a cost that hardly grows with η/Δx.

The average from face j is Σ weights[node, k]·values[node, j + k], for each of a few quantities.
Sums begin afresh in each block of cells, and blocks are fixed to the road. So nothing drifts, and
the ranks do not matter as long as each begins at a multiple of `block`.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline, jit
from mpi_traffic.macro.loop import Loop

# Up to these reaches, in cells, the plain sum is the fastest.
SHORT_OF_RUNNING_SUMS, SHORT_OF_FOURIER = 16, 100
REACHES_PER_TRANSFORM, SHORTEST_TRANSFORM = 8, 4096
# A transform's round-off stays below this part of the largest value in its block.
FOURIER_NOISE = 1e-14


class Averager(ABC):
    block = 1

    def __init__(self, weights: Reals) -> None:
        self.weights = np.ascontiguousarray(weights)
        self.reach = weights.shape[1]

    @abstractmethod
    def __call__(self, values: Reals, behind: int, averages: Reals) -> None:
        """From [quantity, node, cell] to [quantity, face]. `behind` cells precede face 0."""


def averager(weights: Reals, cells: int) -> Averager:
    """The fastest for these weights, on a road of so many cells."""
    reach = weights.shape[1]
    if reach > SHORT_OF_RUNNING_SUMS and RunningSums.can_take(weights):
        return RunningSums(weights)
    return FourierSums(weights, cells) if reach > SHORT_OF_FOURIER else PlainSums(weights)


class PlainSums(Averager):
    def __init__(self, weights: Reals) -> None:
        super().__init__(weights)
        self._sum = Loop(_plain_sums)

    def __call__(self, values: Reals, behind: int, averages: Reals) -> None:
        self._sum(values, behind, self.weights, averages)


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
        self._sum = Loop(_running_sums)

    @staticmethod
    def can_take(weights: Reals) -> bool:
        whole = weights[:, :-1]
        k = np.arange(whole.shape[1])
        fitted = _differences(whole).T @ [k**0, k, k * (k - 1) / 2]
        return bool(np.abs(fitted - whole).max() < 1e-14 * len(k) * whole.max())

    def __call__(self, values: Reals, behind: int, averages: Reals) -> None:
        self._sum(values, behind, self.weights, self._onwards, self._back, self._terms, averages)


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
    """For any weights. An average that is below the round-off of its block is exactly 0."""

    def __init__(self, weights: Reals, cells: int) -> None:
        super().__init__(weights)
        longest = max(REACHES_PER_TRANSFORM * self.reach, SHORTEST_TRANSFORM)
        self.block = math.ceil(cells / math.ceil(cells / longest))
        self._length = _fast_length(self.block + self.reach)
        self._spectra = np.fft.rfft(weights, self._length).conj()
        self._buffers: dict[int, tuple[Reals, NDArray, Reals]] = {}
        self._multiply, self._unload = Loop(_multiply), Loop(_unload)
        self._seams = Loop(_seams)

    def __call__(self, values: Reals, behind: int, averages: Reals) -> None:
        if (count := len(values)) not in self._buffers:
            padded = np.zeros((count, len(self.weights), self._length))
            self._buffers[count] = padded, np.fft.rfft(padded), np.zeros((count, self._length))
        padded, spectra, sums = self._buffers[count]
        for first in range(0, averages.shape[1] - 1, self.block):
            cells = min(self.block, averages.shape[1] - 1 - first)
            seen = values[:, :, behind + first : behind + first + cells + self.reach]
            padded[:, :, : seen.shape[2]], padded[:, :, seen.shape[2] :] = seen, 0.0
            self._multiply(np.fft.rfft(padded, out=spectra), self._spectra)
            np.fft.irfft(spectra[:, 0], self._length, out=sums)
            noise = FOURIER_NOISE * np.maximum(padded.max(axis=(1, 2)), -padded.min(axis=(1, 2)))
            self._unload(sums, noise, first, cells + 1, averages)
        self._seams(values, behind, self.weights, self.block, averages)


def _multiply(spectra: NDArray, by: NDArray) -> None:
    """Leaves the sum over the nodes in the place of the first."""
    for quantity in range(len(spectra)):
        total = spectra[quantity, 0]
        for node in range(len(by)):
            own, factor = spectra[quantity, node], by[node]
            for k in range(len(total)):
                total[k] = own[k] * factor[k] + (total[k] if node else 0j)


def _unload(sums: Reals, noise: Reals, first: int, faces: int, averages: Reals) -> None:
    for quantity in range(len(sums)):
        found, least, average = sums[quantity], noise[quantity], averages[quantity][first:]
        for face in range(faces):
            average[face] = 0.0 if abs(found[face]) < least else found[face]


def _seams(values: Reals, behind: int, weights: Reals, block: int, averages: Reals) -> None:
    """A face between two blocks may be between two ranks, so it is summed plainly."""
    for quantity in range(len(averages)):
        for face in range(0, averages.shape[1], block):
            total = 0.0
            for node in range(len(weights)):
                weight, value = weights[node], values[quantity, node][behind + face :]
                for k in range(len(weight)):
                    total += weight[k] * value[k]
            averages[quantity, face] = total


def _fast_length(least: int) -> int:
    odd_parts = (1, 3, 5, 9, 15)
    return min(odd << max(math.ceil(math.log2(least / odd)), 1) for odd in odd_parts)
