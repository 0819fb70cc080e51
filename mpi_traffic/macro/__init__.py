"""Finite-volume schemes for the macroscopic models, and exact Riemann solutions."""
