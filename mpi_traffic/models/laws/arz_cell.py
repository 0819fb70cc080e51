"""∂ₜρ + ∂ₓ(ρu) = 0, ∂ₜu + (u − c)∂ₓu = 0: the limit of Chiarello and Tosin's Algorithm 2.

`models/cell_pressure.py` derives c(κ, u). κ is λη/ε, or ηΨ′(h)/λε with u = V(h) for headways.
"""

from mpi_traffic.models.laws.law import CellLaw

LAW = CellLaw()
