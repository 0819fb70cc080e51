"""The kinetic equation ∂ₜf + v∂ₓf = Q(f, f)/ε on a grid in x and the state, free of noise."""
