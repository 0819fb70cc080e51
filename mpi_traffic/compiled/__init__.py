"""Numba plumbing: caching, specialising loops to a case, vector arithmetic, random numbers."""
