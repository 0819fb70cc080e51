"""∂ₜf + v∂ₓf = Q(f, f)/ε: the kinetic equation of the case's `model.kind`.

Chiarello and Tosin's middle scale. It is solved in `kinetic/`.
"""

from mpi_traffic.models.laws.law import KineticLaw

LAW = KineticLaw()
