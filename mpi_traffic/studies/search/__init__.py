"""The search for values that `fit` and `optimise` share."""
