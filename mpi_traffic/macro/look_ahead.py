"""The kernel's average over the road ahead of each face, at a cost that hardly grows with η/Δx.

The average from face j is Σ weights[node, k]·values[node, j + k]. Sums begin afresh in each block
of cells, and blocks are fixed to the road. So nothing drifts, and the ranks do not matter as long
as each begins at a multiple of `block`.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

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
    def __call__(self, values: Reals, behind: int, average: Reals) -> None:
        """Fill in `average`, whose first face has `behind` cells of `values` before it."""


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

    def __call__(self, values: Reals, behind: int, average: Reals) -> None:
        self._sum(values, behind, self.weights, average)


def _plain_sums(values: Reals, behind: int, weights: Reals, average: Reals) -> None:
    average[:] = 0.0
    for k in range(weights.shape[1]):
        _add_cell(values, behind, weights, k, average)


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
        self._terms = np.empty((3, self.block))
        self._sum = Loop(_running_sums)

    @staticmethod
    def can_take(weights: Reals) -> bool:
        whole = weights[:, :-1]
        k = np.arange(whole.shape[1])
        fitted = _differences(whole).T @ [k**0, k, k * (k - 1) / 2]
        return bool(np.abs(fitted - whole).max() < 1e-14 * len(k) * whole.max())

    def __call__(self, values: Reals, behind: int, average: Reals) -> None:
        self._sum(values, behind, self.weights, self._onwards, self._back, self._terms, average)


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
    average: Reals,
) -> None:
    block = terms.shape[1]
    for first in range(0, len(average), block):
        part = average[first : first + block]
        _mix(values, behind + first, block, onwards, terms)
        sums = (0.0, 0.0, 0.0)
        for i in range(block - 1, len(part) - 1, -1):
            sums = _add_nearer(sums, terms, i)
        for i in range(len(part) - 1, -1, -1):
            sums = _add_nearer(sums, terms, i)
            part[i] = sums[0]
        _mix(values, behind + first + block, len(part) - 1, back, terms)
        sums, later = (0.0, 0.0, 0.0), part[1:]
        for i in range(len(later)):
            sums = _add_nearer(sums, terms, i)
            later[i] += sums[0]
    _add_cell(values, behind, weights, block, average)


@jit
def _mix(values: Reals, first: int, count: int, differences: Reals, terms: Reals) -> None:
    """What each of `count` cells brings to the three running sums."""
    for order in range(3):
        term = terms[order][:count]
        term[:] = 0.0
        for node in range(0, len(values), 2):
            near, far = differences[order, node], differences[order, node + 1]
            at_near, at_far = values[node][first:], values[node + 1][first:]
            for i in range(count):
                term[i] += near * at_near[i] + far * at_far[i]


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
        self._seams = Loop(_seams)

    def __call__(self, values: Reals, behind: int, average: Reals) -> None:
        for first in range(0, len(average) - 1, self.block):
            part = average[first : first + self.block + 1]
            seen = values[:, behind + first : behind + first + len(part) - 1 + self.reach]
            spectra = np.fft.rfft(seen, self._length)
            spectra *= self._spectra
            part[:] = np.fft.irfft(spectra.sum(axis=0), self._length)[: len(part)]
            part[np.abs(part) < FOURIER_NOISE * max(seen.max(), -seen.min())] = 0.0
        self._seams(values, behind, self.weights, self.block, average)


def _seams(values: Reals, behind: int, weights: Reals, block: int, average: Reals) -> None:
    """A face between two blocks may be between two ranks, so it is summed plainly."""
    for face in range(0, len(average), block):
        total = 0.0
        for node in range(len(weights)):
            weight, value = weights[node], values[node][behind + face :]
            for k in range(len(weight)):
                total += weight[k] * value[k]
        average[face] = total


def _fast_length(least: int) -> int:
    odd_parts = (1, 3, 5, 9, 15, 25, 45)
    return min(odd << max(math.ceil(math.log2(least / odd)), 1) for odd in odd_parts)
