"""Counter-based random numbers: each one is a pure function of what it is for.

A key made from (seed, step, cell, purpose) starts a SplitMix64 sequence (Steele, Lea and Flood,
2014), and a vehicle takes the member at its slot. Nothing depends on which rank asks, or when.
The hot loops take shorter words, mixed with constants from Wellons's Hash Function Prospector.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mpi_traffic.compiled.jit import inline

GOLDEN = 0x9E3779B97F4A7C15
INCREMENT = np.uint64(GOLDEN)
HALF = np.uint64(32)


@inline
def bits(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits: member number `counter` of the sequence that `key` starts."""
    word = key + np.uint64(counter) * INCREMENT
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@intrinsic
def word(_: Any, key: Any, counter: Any) -> Any:
    """32 random bits. Unlike `bits` it needs no wide products, which few processors vectorise.

    It is written in LLVM's terms because Numba widens all arithmetic to 64 bits.
    """

    def generate(context: Any, build: Any, signature: Any, values: Any) -> Any:
        narrow = ir.IntType(32)
        upper_key = build.lshr(values[0], values[0].type(32))
        low, high, count = (build.trunc(wide, narrow) for wide in (values[0], upper_key, values[1]))

        def folded(mixed: Any, places: int) -> Any:
            return build.xor(mixed, build.lshr(mixed, narrow(places)))

        mixed = build.add(low, build.mul(count, narrow(GOLDEN >> 32)))
        mixed = build.mul(folded(mixed, 16), narrow(0x21F0AAAD))
        mixed = build.mul(build.xor(folded(mixed, 15), high), narrow(0x735A2D97))
        return folded(mixed, 15)

    return types.uint32(types.uint64, types.int64), generate


@inline
def place(seed: int, step: int, cell: int) -> np.uint64:
    """The key of a sequence of keys: one for each purpose."""
    return bits(bits(bits(np.uint64(seed), 1), step), cell)


@inline
def stream(seed: int, step: int, cell: int, purpose: int) -> np.uint64:
    """The key of an independent sequence."""
    return bits(place(seed, step, cell), purpose)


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
    return ((seed + counter) * GOLDEN % 2**64 >> 11) / 2**53
