"""One run from start to finish: preflight, resuming, the time loop, stopping, reporting."""
