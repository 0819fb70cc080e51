"""The term v∂ₓf: upwind fluxes of a limited linear reconstruction.

When meetings are frequent, f lies on a few nodes about the mean speed, and each node's f has kinks
in x where that speed crosses a node. A limiter on each node would take them for fronts. So the flow
through a face comes from the density and the mean speed, which are smooth. The nodes only decide
how it is shared out.

Arrays have BEHIND halo rows before the own cells. Face j is the left face of own cell j.
"""

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.jit import inline

BEHIND = 2
# A cell with less density than this has no speed.
VACUUM = 1e-12
# Below this, 1/density could overflow.
NOTHING = 1e-200


@inline
def _at_right_face(before: float, here: float, after: float) -> float:
    """By the monotonised central limiter."""
    rise, next_rise = here - before, after - here
    central = 0.25 * (rise + next_rise)
    return here + max(min(rise, next_rise, central), 0.0) + min(max(rise, next_rise, central), 0.0)


def fluxes(f: Reals, speeds: Reals, fastest: float, rho: Reals, u: Reals, flux: Reals) -> None:
    """Fill in flux[face, node]. None is above 2·fastest·f, which is what keeps f ≥ 0.

    `u` is scratch room for each row's mean speed.
    """
    nodes = len(speeds)
    for row in range(len(flux) + BEHIND):
        flow = 0.0
        for node in range(nodes):
            flow += speeds[node] * f[row, node]
        u[row] = flow / max(rho[row], NOTHING)
    for face in range(len(flux)):
        row, out = face + BEHIND - 1, flux[face]
        before, here, after = f[row - 1], f[row], f[row + 1]
        per_before, per_after = 1.0 / max(rho[row - 1], NOTHING), 1.0 / max(rho[row + 1], NOTHING)
        per_here = 1.0 / max(rho[row], NOTHING)
        for node in range(nodes):
            share = _at_right_face(
                before[node] * per_before, here[node] * per_here, after[node] * per_after
            )
            out[node] = speeds[node] * max(share, 0.0)
        total = 0.0
        for node in range(nodes):
            total += out[node]
        speed = u[row]
        if min(rho[row - 1], rho[row + 1]) > VACUUM:
            speed = _at_right_face(u[row - 1], speed, u[row + 1])
        flow = max(_at_right_face(rho[row - 1], rho[row], rho[row + 1]) * speed, 0.0)
        scale = flow / max(total, NOTHING)
        for node in range(nodes):
            out[node] = min(scale * out[node], 2.0 * fastest * here[node])


def advance(f: Reals, flux: Reals, staying: Reals, dt_per_dx: float, new: Reals) -> None:
    """An Euler step of the own cells. Of what comes into a cell, `staying` takes no off-ramp."""
    for cell in range(len(f)):
        old, came, went, result = f[cell], flux[cell], flux[cell + 1], new[cell]
        kept = staying[cell]
        for node in range(len(old)):
            result[node] = old[node] + dt_per_dx * (kept * came[node] - went[node])


def densities(f: Reals, sizes: Reals, rho: Reals, count: Reals, load: Reals) -> None:
    """From f[class, row] to rho[class, row], and the sums over the classes."""
    for k in range(len(sizes)):
        rows, own = f[k], rho[k]
        for row in range(len(own)):
            total = 0.0
            for node in range(rows.shape[1]):
                total += rows[row, node]
            own[row] = total
        for row in range(len(own)):
            count[row] = own[row] + (count[row] if k else 0.0)
            load[row] = sizes[k] * own[row] + (load[row] if k else 0.0)
