"""The kinetic equation ∂ₜf + v∂ₓf = Q(f, f)/ε on a grid in x and the state, free of noise.

Vehicles between two nodes are shared between them, which keeps mass and mean. Partners are weighed
with f linear between the cells' centres, so B₀ and B₁ are exact on any grid. The first steps grow
from a tiny one, to follow the relaxation of the initial speeds. As ε → 0, the implicit meetings of
`optimal-speed` leave a second-order scheme for Model 1. An explicit step in which the rate of
meetings outruns it is taken again. An off-ramp takes its part of the flow into each cell, which is
exact in a steady state and of first order otherwise. A step needs one global maximum, and a halo
of η at each stage.
"""
