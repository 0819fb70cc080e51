"""Ranks, the ring of cells they share, and its balance. Knows MPI; knows no traffic."""
