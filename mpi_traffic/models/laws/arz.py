"""The Aw–Rascle–Zhang model with pressure p(ρ), and two relatives.

arz           ∂ₜρ + ∂ₓ(ρu) = 0, ∂ₜu + (u − ρp′)∂ₓu = (V − u)/relaxation. With p = cρ and no
              relaxation, this is Chiarello and Tosin's section 3.
arz-headway   The same for u = V(h), with no relaxation. Their section 4.
arz-nonlocal  u = w − (c/B₁)∫K(y)ρ(x+y)dy, with K(y) the integral of B from y to η. This is the
              kinetic follow-the-leader equation with a single speed at each point.
"""

from mpi_traffic.models.laws.law import ArzLaw

LOCAL = ArzLaw(options={"pressure": None, "relaxation": None})
HEADWAY = ArzLaw(state="headway", slope_has_lambda=False)
NONLOCAL = ArzLaw(looks_ahead=True, schemes=("muscl", "upwind"))
