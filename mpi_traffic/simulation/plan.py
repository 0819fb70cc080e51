"""What a case will take, worked out before any of it is done. Refuses what cannot be done."""

import collections
import contextlib
import math
import os
import shutil
import socket
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.case.case import Case
from mpi_traffic.case.problems import kinetic_problem, macro_problem, particle_problem
from mpi_traffic.case.tables import Macro
from mpi_traffic.errors import refusal
from mpi_traffic.io import files, layout
from mpi_traffic.kinetic import pace
from mpi_traffic.macro.exact import ExactSolver
from mpi_traffic.macro.solver import discretise, time_step
from mpi_traffic.models.laws import LAWS
from mpi_traffic.parallel.balance import best_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.placement import most_vehicles
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.problem.cell import CellProblem
from mpi_traffic.problem.kinetic import KineticProblem
from mpi_traffic.simulation import plan_kinetic

STORED_BYTES_PER_VEHICLE = 12
# With the fleet's spare room, and the moment at which it moves to a larger array. The
# fullest cell counts twice: a sweep needs room to write it anew.
PEAK_BYTES_PER_VEHICLE = 24
# Vehicles never pass speed 1, so waves this fast deserve a word.
FAST_WAVES = 50


@dataclass(frozen=True)
class Plan:
    lines: list[str]
    memory_by_rank: Reals  # bytes
    result_bytes: int
    work: float  # steps times vehicles or cells: roughly in proportion to the run time

    @property
    def memory_bytes(self) -> float:
        return float(self.memory_by_rank.sum())


def make_plan(case: Case, ranks: int) -> Plan:
    lines, memory, work = (
        _plan_particles(case, ranks) if case.particles else ([], np.zeros(ranks), 0)
    )
    stored = STORED_BYTES_PER_VEHICLE * (case.particles.count if case.particles else 0)
    for macro in case.macro:
        if macro.is_kinetic:
            problem = kinetic_problem(case, macro)
            grid_memory = pace.memory_by_rank(problem, ranks)
            line, cell_steps = _plan_kinetic(case, macro, problem, grid_memory.sum())
            memory, stored = memory + grid_memory, stored + plan_kinetic.stored_bytes(problem)
        else:
            line, cell_steps = _plan_macro(case, macro)
        lines += [line, *(plan_kinetic.cost_of_meetings(problem) if macro.is_kinetic else [])]
        work += cell_steps
    snapshots = len(case.output_times())
    result = layout.result_bytes(case, snapshots)
    checkpoint = result + stored
    bins = f" on {case.output_grid.cells:,} bins" if case.particles else ""
    lines.append(
        f"output: {snapshots} snapshots{bins}, result {size(result)}, checkpoint {size(checkpoint)}"
    )
    return Plan(lines, memory, result, work)


def _units(case: Case) -> tuple[str, str]:
    """What follows a length, and a time."""
    return (f" {case.units.length}", f" {case.units.time}") if case.units else ("", "")


def _plan_particles(case: Case, ranks: int) -> tuple[list[str], Reals, int]:
    assert case.particles and case.particles.dx
    problem = particle_problem(case)
    sampling, grid, count = Sampling.of(problem), problem.grid, case.particles.count
    counts, time_scale = most_vehicles(problem, case.time.end / case.scales.time), case.scales.time
    if counts.max() > limits.VEHICLES:
        complaint = f"could put more than {limits.VEHICLES:,} vehicles into one cell; lower it"
        raise refusal("particles.count", count, complaint)
    dt = sampling.time_step(max(1.0, counts.max())) * time_scale
    by_dt = math.isclose(dt, case.particles.dt or 0)
    key, value = (
        ("particles.dt", case.particles.dt) if by_dt else ("model.epsilon", case.model.epsilon)
    )
    steps = _steps(case, dt, key, value)
    _steps(case, grid.dx * time_scale, "particles.dx", case.particles.dx)
    when = " at the start" if problem.road.keeps_its_mass else " in a jam"
    halo, busy = sampling.window - 1, min(ranks, grid.cells)
    memory = _memory_by_rank(counts, halo, ranks)
    length, time = _units(case)
    lines = [
        f"particles: {count:,} vehicles, {case.model.kind}, {case.particles.sampling} sampling, "
        f"ε = {case.model.epsilon:g}{time}, {case.rule.parameter} = {case.parameter:g}, "
        f"η = {case.look_ahead.eta:g}{length}",
        f"  Δt = {dt:.4g}{time}{when if sampling.kinetic else ''}, {steps:,} steps, "
        f"{grid.cells:,} cells of Δx = {grid.dx:.4g}{length}, halo width {halo} (in cells), "
        f"memory up to {size(memory.sum())}",
    ]
    if not problem.road.keeps_its_mass:
        weight = f"{problem.vehicle_mass:.3g}{' veh' if case.units else ''}"
        lines.append(f"  each weighs {weight}, and {problem.count:,} are on the road at the start")
    if not math.isclose(grid.dx, case.particles.dx):
        lines.append(f"  Δx is below the {case.particles.dx:g} asked for, so as to divide the road")
    if busy < ranks:
        lines.append(f"  a cell is never split, so at most {busy} of {ranks} ranks hold vehicles")
    return lines, memory, steps * count


def _memory_by_rank(counts: Reals, halo: int, ranks: int) -> Reals:
    """With the cells shared out as the run will share them at its start."""
    bounds = np.array([0, len(counts)])
    if ranks > 1:
        bounds = best_bounds(np.rint(counts).astype(np.int64) + 1, ranks)
    own = np.diff(np.concatenate([[0], counts.cumsum()])[bounds])
    ahead = min(counts.sum(), halo * counts.max()) * (np.diff(bounds) > 0)
    return PEAK_BYTES_PER_VEHICLE * (own + np.minimum(own, counts.max()) + ahead)


def _plan_macro(case: Case, macro: Macro) -> tuple[str, int]:
    problem = macro_problem(case, macro)
    cells, steps = problem.grid.cells, 1
    line = f"{macro.name}: {macro.scheme}, {cells:,} cells"
    if macro.scheme == "exact":
        ExactSolver(problem, case.time.end / case.scales.time)
    else:
        equation = discretise(problem)
        dt = time_step(problem, equation) * case.scales.time
        steps = _steps(case, dt, "macro.dx", macro.dx)
        line += f", Δt = {min(dt, case.time.end):.4g}{_units(case)[1]}, {steps:,} steps"
        if equation.top_speed > FAST_WAVES:
            speed = equation.top_speed * case.scales.speed
            line += f" (waves reach speed {speed:.0f}: is V steep, or c large?)"
    if isinstance(problem, CellProblem):
        lags = problem.lags * case.scales.speed
        line += f", c = {' to '.join(dict.fromkeys(f'{c:.3g}' for c in (lags.min(), lags.max())))}"
    elif macro.has_pressure_formula:
        line += f", p = {macro.pressure}"
    elif "pressure" in LAWS[macro.model].options:
        line += f", c = {case.pressure_slope(macro) * case.scales.speed / case.scales.density:.4g}"
    return line, steps * cells


def _plan_kinetic(
    case: Case, macro: Macro, problem: KineticProblem, memory: float
) -> tuple[str, int]:
    dt, unhindered = (step * case.scales.time for step in plan_kinetic.time_steps(problem))
    _steps(case, unhindered, "macro.dx", macro.dx)
    steps, cells = _steps(case, dt, "model.epsilon", case.model.epsilon), problem.grid.cells
    line = (
        f"{macro.name}: {case.model.kind}, {cells:,} cells × {problem.states:,} states, "
        f"Δt = {min(dt, case.time.end):.4g}{_units(case)[1]}, about {steps:,} steps, "
        f"memory {size(memory)}"
    )
    return line, steps * cells * problem.states**2 // 4


def _steps(case: Case, dt: float, key: str, value: object) -> int:
    if not case.time.end <= limits.STEPS * dt:
        complaint = f"needs more than {limits.STEPS:.0e} steps; raise it, or lower time.end"
        raise refusal(key, value, complaint)
    return int(np.ceil(np.diff(case.output_times()) / dt - 1e-6).clip(1).sum())


def preflight(case: Case, team: Team) -> Plan:
    """The plan, once it is seen to fit the memory of every node and the disk."""
    plan = team.from_leader(lambda: make_plan(case, team.size))
    check_memory(case, plan.memory_by_rank, team)
    team.on_leader(lambda: _check_disk(Path(case.output.file), plan))
    return plan


def check_memory(case: Case, memory_by_rank: Reals, team: Team) -> None:
    """Collective. Refuses a case that overfills a node, and names the worst one."""
    nodes = team.collect((socket.gethostname(), available_memory()))
    needed: dict[str, float] = collections.defaultdict(float)
    for (node, _), amount in zip(nodes, memory_by_rank, strict=True):
        needed[node] += amount
    node, available = max(nodes, key=lambda entry: needed[entry[0]] - entry[1])
    if needed[node] <= available:
        return
    shortage = f"needs {size(needed[node])} of memory on a node that has {size(available)} free"
    count = case.particles.count if case.particles else 0
    grid_bytes, macro = plan_kinetic.largest_grid(case)
    if macro and grid_bytes > PEAK_BYTES_PER_VEHICLE * count:
        raise plan_kinetic.too_large(case, macro, shortage)
    raise refusal("particles.count", count, f"{shortage}; use fewer vehicles or more nodes")


def _check_disk(path: Path, plan: Plan) -> None:
    files.check_writable(path, "output.file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if plan.result_bytes > free:
        complaint = (
            f"needs {size(plan.result_bytes)} on a disk with {size(free)} free; "
            "free some space, or raise output.every"
        )
        raise refusal("output.file", str(path), complaint)


def available_memory() -> float:
    """The least of what the machine has free and what this job's control group allows."""
    amounts = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        amounts.append(1024 * int(free))
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            for level in (group, *group.parents):
                for limit in (f"{level}/memory.max", f"memory/{level}/memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        amounts.append(int(Path(f"/sys/fs/cgroup/{limit}").read_text()))
    return min(amounts)


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:.3g} {unit}"
    return f"{math.ceil(count / 1e3)} kB"
