"""The models. Each answers for its own keys, checks, solver, fields, cost and cautions."""
