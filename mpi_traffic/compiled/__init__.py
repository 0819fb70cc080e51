"""Numba plumbing: caching, specialising loops to a case, vector arithmetic, random numbers.

`physics.py` lists every name that compiled code may write as `physics.NAME`, and `binding.py` gives
them the values of one case. Machine code depends on the shape of a formula, and reads its numbers
from a table. So a new value compiles nothing, unless an exponent typed in place changes its kind: a
whole one from 1 to 15 becomes products, and 0.5 a square root. The pieces of a loop are optimised
only once they are linked into it.
"""
