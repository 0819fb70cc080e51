"""Stochastic vehicles that meet by the rule of `model.kind`. They are solved in `particles/`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mpi_traffic import limits
from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.grid import TOLERANCE
from mpi_traffic.models.meetings import (
    check_meetings,
    light_cautions,
    meetings,
    read_in_meetings,
    rule_in_use,
)
from mpi_traffic.models.model import STATE_PAST_EXIT, Cost, Model, size
from mpi_traffic.parallel.balance import best_bounds
from mpi_traffic.parallel.team import Team
from mpi_traffic.particles.placement import most_vehicles
from mpi_traffic.particles.sampling import Sampling
from mpi_traffic.particles.solver import ParticleSolver
from mpi_traffic.problem.particles import STEPS_PER_ETA, ParticleProblem
from mpi_traffic.setting.setting import Setting
from mpi_traffic.stepping import Saved, Stopwatch

STORED_BYTES_PER_VEHICLE = 12
# With the fleet's spare room, and the moment at which it moves to a larger array. The
# fullest cell counts twice: a sweep needs room to write it anew.
PEAK_BYTES_PER_VEHICLE = 24
# Kinetic sampling is of first order in Δt, and in Δx where the rule reads a cell's density. It must
# resolve the look-ahead, and where that is long the profile too. docs/kinetic.md has the errors.
KINETIC_CELLS_PER_ETA = 4
SAMPLING_CELLS_PER_ROAD = 400
SAMPLING_STEPS_PER_ROAD = 2000
# Between the classes: no seed of one is then that of another in a nearby run.
SEEDS_APART = 2**58 + 1


class Particles(Model):
    name = group = "particles"
    knows_spread = True

    def __init__(self, case: Setting, table: tables.Particles) -> None:
        self.case, self.table, self.rule = case, table, rule_in_use(case)
        self.grid, self.output_grid = case.particle_grid, case.output_grid
        self.is_kinetic = table.sampling == "kinetic"

    def of_class(self, case: Setting) -> Self:
        return type(self)(case, self.table)

    @property
    def grain(self) -> float:
        return self.case.vehicle_mass

    def with_defaults(self) -> tables.Particles:
        table, eta = self.table, self.case.least_eta
        if not self.is_kinetic:
            return replace(table, dx=table.dx or eta)
        dx = self._fine_dx if self.rule.meets_density else eta / KINETIC_CELLS_PER_ETA
        # Unset, Δt keeps to the bound from η alone.
        by_road = self._fine_dt < eta / STEPS_PER_ETA * self.case.scales.time
        return replace(
            table, dx=table.dx or dx, dt=table.dt or (self._fine_dt if by_road else None)
        )

    @property
    def _fine_dx(self) -> float:
        """The widest cell in which kinetic sampling reads the density well enough."""
        eta, length = self.case.least_eta, self.case.road.length
        return min(eta / KINETIC_CELLS_PER_ETA, length / SAMPLING_CELLS_PER_ROAD)

    @property
    def _fine_dt(self) -> float:
        """The longest step in which kinetic sampling follows its equation well enough."""
        eta, length = self.case.least_eta, self.case.road.length
        return min(eta / STEPS_PER_ETA, length / SAMPLING_STEPS_PER_ROAD) * self.case.scales.time

    @cached_property
    def problem(self) -> ParticleProblem:
        case, table = self.case, self.table
        number = case.part_of[1] if case.part_of else 0
        # Rounded in sum, so that the classes add up to the count.
        masses = [each.mass for each in (case.whole.classes if case.part_of else [case])]
        passed = np.rint(np.cumsum([0, *masses]) / case.vehicle_mass)
        return ParticleProblem(
            road=case.solved_road,
            grid=self.grid,
            driver=case.driver,
            meetings=meetings(case),
            count=int(passed[number + 1] - passed[number]),
            vehicle_mass=case.vehicle_mass,
            seed=(table.seed + number * SEEDS_APART) % (limits.SEED + 1),
            kinetic=self.is_kinetic,
            stratified=table.placement == "stratified",
            empty_cells_free=table.empty_cells == "free",
            longest_step=table.dt and table.dt / case.scales.time,
            output_grid=self.output_grid,
            speed_bins=case.output.speed_bins or 0,
            classes=tuple(model.problem for model in self.classes),
        )

    def solver(
        self, team: Team, stopwatch: Stopwatch, saved: Saved | None = None
    ) -> ParticleSolver:
        return ParticleSolver(self.problem, team, stopwatch, saved)

    def reads(self) -> Iterator[str]:
        yield from (*read_in_meetings(self.case), "output.dx")
        if self.case.mass > 0:
            yield "particles.placement"
        if self.is_kinetic or not self.rule.own_cell:  # Algorithm 2 sees no other cell.
            yield from ("downstream.density", "downstream.flow")
            if not self.rule.meets_density:
                yield from (*STATE_PAST_EXIT, "downstream.spread")

    def check(self) -> None:
        case, table, rule = self.case, self.table, self.rule
        if table.empty_cells == "free" and not rule.meets_density:
            complaint = f"needs a V(ρ), which {case.model.kind} has not; remove it"
            raise refusal("particles.empty_cells", "free", complaint)
        if table.empty_cells == "free" and self.is_kinetic:
            complaint = 'has no meaning where a cell counts by its vehicles; use sampling = "cell"'
            raise refusal("particles.empty_cells", "free", complaint)
        check_meetings(case)
        eta = case.least_eta
        excess = 0 if self.is_kinetic else (table.dx or eta) / eta - 1
        if excess > TOLERANCE or (rule.own_cell and excess < -TOLERANCE):
            relation = "equal to" if rule.own_cell else "at most"
            nearest = min(case.each_class, key=lambda each: each.look_ahead.eta)
            key = nearest.key("kernel.eta")
            complaint = f"must be {relation} {key} = {eta:g} in cell sampling; leave it out"
            raise refusal("particles.dx", table.dx, complaint)

    def cost(self, ranks: int) -> Cost:
        case, table, problem, grid = self.case, self.table, self.problem, self.grid
        assert table.dx
        sampling, counts = Sampling.of(problem), most_vehicles(problem, case.duration)
        if counts.max() > limits.VEHICLES:
            complaint = f"could put more than {limits.VEHICLES:,} vehicles into one cell; lower it"
            raise refusal("particles.count", table.count, complaint)
        dt = sampling.time_step(max(1.0, counts.max())) * case.scales.time
        by_dt = math.isclose(dt, table.dt or 0)
        blamed = ("particles.dt", table.dt) if by_dt else ("model.epsilon", case.model.epsilon)
        steps = self.steps(dt, *blamed)
        self.steps(grid.dx * case.scales.time, "particles.dx", table.dx)
        when = " at the start" if problem.road.keeps_its_mass else " in a jam"
        halo, length, time = sampling.window - 1, case.unit("length"), case.unit("time")
        memory = _memory_by_rank(counts, halo, ranks)
        of_classes = [each.meetings for each in problem.each_class]
        rates = " and ".join(dict.fromkeys(f"{each.parameter:g}" for each in of_classes))
        etas = " and ".join(dict.fromkeys(f"{each.look_ahead.eta:g}" for each in of_classes))
        lines = [
            f"particles: {table.count:,} vehicles, {case.model.kind}, {table.sampling} sampling, "
            f"ε = {case.model.epsilon:g}{time}, {self.rule.parameter} = {rates}, "
            f"η = {etas}{length}",
            f"  Δt = {dt:.4g}{time}{when if self.is_kinetic else ''}, {steps:,} steps, "
            f"{grid.cells:,} cells of Δx = {grid.dx:.4g}{length}, halo width {halo} (in cells), "
            f"memory up to {size(memory.sum())}",
        ]
        if not problem.road.keeps_its_mass:
            weight = f"{problem.vehicle_mass:.3g}{' veh' if case.units else ''}"
            lines += [f"  each weighs {weight}, and {problem.count:,} are on the road at the start"]
        if not math.isclose(grid.dx, table.dx):
            lines += [f"  Δx is below the {table.dx:g} asked for, so as to divide the road"]
        if (busy := grid.cells) < ranks:
            lines += [f"  a cell is never split, so at most {busy} of {ranks} ranks hold vehicles"]
        return Cost(lines, steps, table.count, memory, STORED_BYTES_PER_VEHICLE * table.count)

    def too_large(self, shortage: str) -> InputError:
        complaint = f"{shortage}; use fewer vehicles or more nodes"
        return refusal("particles.count", self.table.count, complaint)

    def cautions(self) -> Iterator[str]:
        if coarse := self._coarse_sampling():
            yield (
                f"kinetic sampling is of first order in Δt and Δx, and with {' and '.join(coarse)} "
                "its own error may exceed the noise of a million vehicles; "
                f"set {' and '.join(coarse.values())}"
            )
        yield from light_cautions(self.case, self.name)
        if self.meets_empty_road:
            sampling = 'sampling = "cell" with ' if self.is_kinetic else ""
            yield (
                "part of the road is empty, and a vehicle with nobody ahead keeps its speed, so a "
                f'queue may never start, whatever ε; use {sampling}particles.empty_cells = "free"'
            )

    def _coarse_sampling(self) -> dict[str, str]:
        """What is coarser than the defaults of kinetic sampling, each with its remedy."""
        if not self.is_kinetic:
            return {}
        problem, dx, coarse = self.problem, self.grid.dx, {}
        # Frequent meetings may keep the steps short anyway. The fullest cell has at least the mean.
        dt = Sampling.of(problem).time_step(max(1, problem.count / self.grid.cells))
        if (dt := dt * self.case.scales.time) > self._fine_dt * (1 + TOLERANCE):
            coarse[f"Δt up to {dt:.3g}"] = f"particles.dt = {self._fine_dt:g}"
        reads_density = self.rule.meets_density or self.rule.uses("density")
        if reads_density and dx > self._fine_dx * (1 + TOLERANCE):
            coarse[f"Δx = {dx:.3g}"] = f"particles.dx = {self._fine_dx:g}"
        return coarse

    @property
    def meets_empty_road(self) -> bool:
        """Do vehicles that adapt to the density ahead start with cells that hold nobody to meet?"""
        if not self.rule.meets_density or self.table.empty_cells == "free":
            return False
        slices = self.case.initial_slices(self.grid)
        return bool(slices.per_cell(slices.mass).min() < self.case.vehicle_mass)


def _memory_by_rank(counts: Reals, halo: int, ranks: int) -> Reals:
    """With the cells shared out as the run will share them at its start."""
    bounds = np.array([0, len(counts)])
    if ranks > 1:
        bounds = best_bounds(np.rint(counts).astype(np.int64) + 1, ranks)
    own = np.diff(np.concatenate([[0], counts.cumsum()])[bounds])
    ahead = min(counts.sum(), halo * counts.max()) * (np.diff(bounds) > 0)
    return PEAK_BYTES_PER_VEHICLE * (own + np.minimum(own, counts.max()) + ahead)
