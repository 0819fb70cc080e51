"""Elementary functions in plain arithmetic, good to a few units in the last place.

A call to the C library stops LLVM from vectorising the loop around it, which would make a
formula with `exp` or `**0.7` ten times slower than a built-in one. These vectorise.
"""

import math

import numpy as np

from mpi_traffic.compiled.intrinsics import bits_of, choose, float_from, fused
from mpi_traffic.compiled.jit import inline

# Constants split in two, so that a whole multiple of the first part is exact.
LN2 = (0.6931471803691238, 1.9082149292705877e-10)
PI = (3.1415926534682512, 1.2154201013012384e-10)
# Adding this rounds to a whole number, and leaves that number in the low bits.
ROUNDER = 1.5 * 2.0**52
EXPONENT_BITS = 4
HUGE = 1e300

# Taylor coefficients, highest power first, twelve of each.
EXPM1_SERIES = tuple(1 / math.factorial(n) for n in range(12, 0, -1))
ATANH_SERIES = tuple(1 / n for n in range(23, 0, -2))
SIN_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(23, 0, -2))


@inline
def _polynomial(series: tuple[float, ...], x: float) -> float:
    """Horner's rule in x⁴ on groups of four terms: the processor need not wait for each in turn."""
    square = x * x
    total = 0.0
    for k in range(0, len(series), 4):
        high, low = fused(series[k], x, series[k + 1]), fused(series[k + 2], x, series[k + 3])
        group = fused(high, square, low)
        total = fused(total, square * square, group) if k else group
    return total


@inline
def _exp_parts(x: float) -> tuple[float, float]:
    """(2^n, e^r - 1) with x = n ln 2 + r."""
    x = choose(x < -708.0, -708.0, x)
    x = choose(x > 709.0, 709.0, x)
    shifted = fused(x, 1 / math.log(2), ROUNDER)
    n = shifted - ROUNDER
    r = fused(-n, LN2[1], fused(-n, LN2[0], x))
    return float_from((bits_of(shifted) + 1023) << 52), r * _polynomial(EXPM1_SERIES, r)


@inline
def exp(x: float) -> float:
    scale, rest = _exp_parts(x)
    return choose(x < -708.0, 0.0, choose(x > 709.0, np.inf, fused(scale, rest, scale)))


@inline
def tanh(x: float) -> float:
    scale, rest = _exp_parts(2.0 * x)
    expm1 = fused(scale, rest, scale - 1.0)
    return expm1 / (expm1 + 2.0)


@inline
def log(x: float) -> float:
    # x = 2^n m with m between 1/√2 and √2, and ln m = 2 atanh((m - 1)/(m + 1)).
    n = (bits_of(x) - bits_of(math.sqrt(0.5))) >> 52
    m = float_from(bits_of(x) - (n << 52))
    z = (m - 1.0) / (m + 1.0)
    value = fused(np.float64(np.int32(n)), math.log(2), 2.0 * z * _polynomial(ATANH_SERIES, z * z))
    return choose(x > 0.0, choose(x < np.inf, value, x), choose(x == 0.0, -np.inf, np.nan))


@inline
def power(base: float, exponent: float) -> float:
    # Finite, so that an exponent of 0 gives 1. A test for that would cut the loop into jumps.
    logarithm = log(abs(base))
    logarithm = choose(logarithm < -HUGE, -HUGE, choose(logarithm > HUGE, HUGE, logarithm))
    size = exp(exponent * logarithm)
    even = np.floor(0.5 * exponent) == 0.5 * exponent
    whole = np.floor(exponent) == exponent
    return size * choose(base >= 0.0, 1.0, choose(even, 1.0, choose(whole, -1.0, np.nan)))


@inline
def whole_power(base: float, exponent: float) -> float:
    """By repeated squaring, for a whole exponent that fits EXPONENT_BITS."""
    result = 1.0
    for bit in range(EXPONENT_BITS):
        result = choose((int(exponent) >> bit) & 1 == 1, result * base, result)
        base *= base
    return result


@inline
def _sine_after(x: float, half_turns: float) -> float:
    """sin(x + π half_turns)."""
    shifted = fused(x, 1 / math.pi, half_turns) + ROUNDER
    n = shifted - ROUNDER - half_turns
    r = fused(-n, PI[1], fused(-n, PI[0], x))
    value = r * _polynomial(SIN_SERIES, r * r)
    return choose(bits_of(shifted) & 1 == 1, -value, value)


@inline
def sin(x: float) -> float:
    return _sine_after(x, 0.0)


@inline
def cos(x: float) -> float:
    return _sine_after(x, 0.5)


@inline
def tan(x: float) -> float:
    return sin(x) / cos(x)


@inline
def sinh(x: float) -> float:
    return tanh(x) * cosh(x)


@inline
def cosh(x: float) -> float:
    return 0.5 * (exp(x) + exp(-x))


@inline
def remainder(x: float, period: float) -> float:
    return x - period * np.floor(x / period)


@inline
def where(condition: float, if_true: float, if_false: float) -> float:
    return choose(condition != 0.0, if_true, if_false)


@inline
def unit_range(x: float) -> float:
    """x clipped to [0, 1]. Not-a-number gives 0."""
    positive = choose(x > 0.0, x, 0.0)
    return choose(positive < 1.0, positive, 1.0)


@inline
def is_below(x: float, limit: float) -> bool:
    """0 <= x < limit in one comparison: as whole numbers, the bits of negative x are larger."""
    return bool(np.uint64(bits_of(x)) < np.uint64(bits_of(limit)))
