"""The formulas of the models: kernels, interaction rules, macroscopic laws. No MPI, no files."""
