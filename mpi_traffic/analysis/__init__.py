"""From snapshots and results to distances, plots, tables and verdicts."""
