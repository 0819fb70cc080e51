"""Counter-based random numbers: each one is a pure function of what it is for.

A key made from (seed, step, cell, purpose) starts a SplitMix64 sequence (Steele, Lea and Flood,
2014), and a vehicle takes the member at its slot. Nothing depends on which rank asks, or when.
"""

import numpy as np

from mpi_traffic.compiled.jit import inline

INCREMENT = np.uint64(0x9E3779B97F4A7C15)
HALF = np.uint64(32)


@inline
def bits(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits: member number `counter` of the sequence that `key` starts."""
    word = key + np.uint64(counter) * INCREMENT
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def stream(seed: int, step: int, cell: int, purpose: int) -> np.uint64:
    """The key of an independent sequence."""
    return bits(bits(bits(bits(np.uint64(seed), 1), step), cell), purpose)


@inline
def uniform(word: np.uint64) -> float:
    """A number in [0, 1) from random bits."""
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@inline
def below(word: np.uint64, limit: int) -> np.int64:
    """An integer in [0, limit) from the upper half of random bits."""
    return np.int64(((word >> HALF) * np.uint64(limit)) >> HALF)


def even(seed: int, counter: int) -> float:
    """For Python: numbers that fill [0, 1) evenly as the counter grows, by the golden ratio."""
    return ((seed + counter) * int(INCREMENT) % 2**64 >> 11) / 2**53
