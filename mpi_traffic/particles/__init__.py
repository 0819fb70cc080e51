"""Stochastic vehicles: storage by cell, partners, the compiled step and moments."""
