"""From snapshots and results to distances, plots, tables and verdicts."""

PICTURE_FORMATS = ("png", "pdf", "svg")
