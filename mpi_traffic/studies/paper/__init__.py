"""The paper's figures and further experiments: their runs, pictures and verdicts."""
