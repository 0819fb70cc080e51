"""What is refused of the pressure of ARZ."""

import numpy as np

from mpi_traffic.errors import refusal
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.problem.macro import ArzProblem
from mpi_traffic.problem.region import THINNEST, Region, Unsound

POINTS, HALVINGS = 2049, 32
# In top speeds. The time step would be too short for a run ever to end.
FASTEST_FRONT = 1e3


def check_pressure(problem: ArzProblem, given: object, density_scale: float) -> None:
    try:
        region = problem.region
        if problem.slope is None:
            _require_gradual(problem.pressure, region)
    except Unsound as error:
        complaint = (
            f"{error.failing} at rho = {error.density * density_scale:g}; "
            "make it finite, continuous and increasing on all densities that this traffic can reach"
        )
        raise refusal("macro.pressure", given, complaint) from None
    if problem.slope is None and region.fastest > FASTEST_FRONT:
        complaint = (
            f"falls so far at rho = {region.thinnest * density_scale:g} that traffic would "
            f"enter an empty road at {region.fastest:.2g} times the top speed; "
            "make it finite at 0, or give a low density in place of 0"
        )
        raise refusal("macro.pressure", given, complaint)


def _require_gradual(pressure: Formula, region: Region) -> None:
    """A level stretch leaves ρ undetermined, and a jump makes waves of no finite speed."""
    rho = np.geomspace(max(region.thinnest, THINNEST * region.densest), region.densest, POINTS)
    p = pressure.at(rho)
    rounding = 1e-12 * np.abs(p).max()
    # A rise that is only lost in rounding has no clear one beside it.
    level = (np.diff(p) == 0) & (np.convolve(np.diff(p) > rounding, np.ones(5), "same") > 0)
    if level.any():
        raise Unsound("does not increase", rho[level.argmax()])
    low, high, p_low, p_high = rho[:-1], rho[1:], p[:-1], p[1:]
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        p_middle = pressure.at(middle)
        lower = p_middle - p_low > p_high - p_middle
        low, p_low = np.where(lower, [low, p_low], [middle, p_middle])
        high, p_high = np.where(lower, [middle, p_middle], [high, p_high])
    jumps = p_high - p_low > 1e-4 + 1e3 * rounding
    if jumps.any():
        raise Unsound("jumps", low[jumps.argmax()])
