"""Fitting the keys of a case to measurements, and scoring them on times not seen."""
