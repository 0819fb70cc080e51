"""What a solver is asked to solve: small, typed and dimensionless. No files and no keys."""
