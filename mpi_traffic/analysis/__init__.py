"""From snapshots and results to distances, plots and tables."""

PICTURE_FORMATS = ("png", "pdf", "svg")
