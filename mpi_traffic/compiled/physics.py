"""Every name that compiled code may write as `physics.NAME`, and what it means.

They have no values here. `binding.Physics` gives them those of one case, for one loop.
"""

from collections.abc import Callable

# Of the vehicles

V: Callable[..., float]
"""V(density, x), the speed that suits a density at a place and the present time; or V(headway)."""
speed: Callable[[float], float]
"""The speed of a vehicle in a given state."""
psi: Callable[[float, float], float]
"""Ψ(headway, λ)."""

# Of their meetings

kernel: Callable[[float, float], float]
"""B(gap, η)."""
kernel_of_class: Callable[[float, float, float], float]
V_of_class: Callable[[float, float, float], float]
"""B and V, with the number of a class before their arguments."""
interact: Callable[[float, float, float, float, float], float]
"""The follower's new state from (state, partner's state, gap, density, a or λ)."""
meets_density: bool
"""`interact` is given V at the partner's cell in place of the partner's state."""
own_cell: bool
"""Partners come from the follower's cell alone."""
kinetic: bool
"""A cell of partners counts by the vehicles that it holds."""
reads_gap: bool
"""`interact` depends on the gap or the density, and not on the two states alone."""
meet: Callable[..., None]
"""The loop of particles/meeting.py that suits the cost of `interact`."""

# Of the road and of ARZ

ramp_flow: Callable[[float], float]
meter: Callable[[float], float]
"""The demand of an on-ramp, and the most that may join, at a density and the present time."""
pressure: Callable[[float], float]
"""p(density)."""

# Of a first-order law ∂ₜρ + ∂ₓ(g(ρ) pace(⟨first⟩, ⟨second⟩)) = 0

g: Callable[..., float]
"""g(density, k): the part of the flux that depends on the density at the k-th place itself."""
watched: Callable[[float, float, float], tuple[float, float]]
"""From the load, its place and the count: the two quantities that are averaged ahead."""
pace: Callable[[float, float, float], float]
"""The speed, from those two averages and the place."""
watched_at_a_place: Callable[[float, float], tuple[float, float]]
watched_anywhere: Callable[[float], tuple[float, float]]
pace_anywhere: Callable[[float, float], float]
"""The same of a law that does not take the count, or the place."""
