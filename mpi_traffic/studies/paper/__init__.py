"""The paper's figures and three further experiments: their runs, pictures and verdicts."""
