"""Small versions of experiments D to G, and that their verdicts can fail."""

import numpy as np
import pytest

from mpi_traffic import load_case, simulate
from mpi_traffic.analysis import stability
from mpi_traffic.studies.paper import limits, spread, waves
from mpi_traffic.studies.paper.finished import Run


def finished(variant, settings):
    case = load_case(load_case(variant.case, variant.settings), settings)
    return Run(case, simulate(case))


@pytest.mark.parametrize(("epsilon", "rate"), [(2e-4, -0.340), (1e-3, 0.451), (2e-3, 0.666)])
def test_ripples_grow_as_the_dispersion_relation_says(epsilon, rate):
    run = finished(waves.RIPPLES[0], {"model.epsilon": epsilon, "macro.dx": 0.01})
    assert stability.growth_rate(run.case) == pytest.approx(rate, abs=5e-4)
    assert stability.threshold(run.case) == pytest.approx(0.5 * 0.1**2 / 12)
    measured = stability.measured_growth_rate(run.tree["macro/kinetic/density"])
    assert measured == pytest.approx(rate, rel=0.03)


@pytest.mark.long
def test_first_order_in_epsilon():
    runs = [finished(v, {"macro.dx": 0.005, "time.end": 0.2}) for v in limits.FALLING_EPSILON]
    assert limits.order_in_epsilon([*runs[:3], runs[-1]])[0].holds
    assert not limits.order_in_epsilon([*runs[:3], runs[2]])[0].holds  # No gap above the floor.


@pytest.mark.parametrize(("order", "holds"), [(1, True), (0.5, False), (2, False)])
def test_an_order_is_judged_by_its_fit(order, holds):
    x = np.geomspace(1e-3, 1, 4)
    assert limits.first_order("", x, 3 * x**order).holds == holds


def test_a_spread_costs_algorithm_2_speed_from_the_front_of_each_cell():
    groups, small = spread.Groups.of(spread.RUNS), {"particles.count": 100_000}
    by_cell, kinetic = finished(groups.uniform[0], small), finished(groups.control, small)
    assert spread.mean_speeds(by_cell)[[0, -1]] == pytest.approx([0.5, 0.456], abs=0.004)
    assert spread.mean_speeds(kinetic)[-1] == pytest.approx(0.5, abs=0.004)
    rear, *_, front = spread.speed_within_cells(by_cell)
    assert front < 0.48 and rear > 0.51
