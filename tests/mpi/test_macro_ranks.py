"""The models give the same bits on any ranks and after a restart, on real roads too."""

import numpy as np
import pytest
from support import finished, macro_case

from mpi_traffic import StoppedEarly, load_case, simulate

pytestmark = pytest.mark.mpi

# Seven ranks meet at whole numbers, and two at 3.5.
ROAD = {
    "road": {"start": 0, "end": 7, "ends": "open"},
    "kernel": {"eta": 0.3},
    "initial": {"density": "0.3*(x > 1)*(1 + sin(3*x))", "speed": "0.5 + 0.2*cos(x)"},
    "upstream": {"density": "0.3 + 0.1*sin(5*t)", "speed": 0.6},
    "downstream": {"density": "0.8*(t > 0.33)", "speed": 0.1},
    "ramp": [
        {"start": 2, "end": 3.6, "flow": "0.1*(1 - rho)*(t > 0.21)"},
        {"start": 3.5, "end": 5, "share": 0.4},
    ],
    "output": {"detectors": [0, 3, 3.5, 7], "every": 0.3},
    "time": {"end": 0.9},
}
LIGHT = {"model": {"speed": "(1 - rho)*(1 - (4 < x < 4.5)*(t % 0.5 < 0.2))"}}
SECOND_ORDER = [
    {"model": "arz", "name": scheme, "scheme": scheme, "pressure": 0.5}
    for scheme in ("muscl", "weno", "split")
]
CASES = {
    "with V": LIGHT
    | {
        "macro": [
            {"model": "lwr"},
            {"model": "lwr", "name": "fifth", "scheme": "weno"},
            {"model": "nonlocal-flux", "scheme": "weno"},
            {"model": "nonlocal-density", "scheme": "upwind"},
            {"model": "arz", "name": "stiff", "pressure": "0.9*rho", "relaxation": 1e-4},
            {"model": "arz", "scheme": "weno", "pressure": "0.9*rho**1.3", "relaxation": 0.3},
        ]
    },
    "without": {"macro": [*SECOND_ORDER, {"model": "arz-nonlocal", "pressure": 0.5}]},
    "algorithm 2": {"model": {"lambda": 0.5, "epsilon": 0.1}, "macro": [{"model": "arz-cell"}]},
}


def road(name, settings=None):
    return load_case(ROAD | CASES[name], {"macro.dx": 0.1} | (settings or {}))


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_ends_ramps_and_detectors_on_the_bounds_of_ranks(world, part, name):
    on_part = simulate(road(name), part.comm, output=f"from-{world.rank - part.rank}.h5")
    whole = simulate(road(name), world.comm, output="whole.h5")
    assert on_part.equals(whole)
    for first_rank in (1, None, 3, 0):
        team = world if first_rank is None else part
        if first_rank in (None, world.rank - part.rank):
            with pytest.raises(StoppedEarly):
                simulate(road(name, {"checkpoint.wall_time": 1e-9}), team.comm, resume=True)
        world.barrier()
    assert simulate(road(name), world.comm, resume=True).equals(whole)


@pytest.mark.campaign("12288-quadratic-open")
@pytest.mark.parametrize("ends", ["periodic", "open"])
@pytest.mark.parametrize("shape", ["quadratic", "exp(-20*y)"])
@pytest.mark.parametrize("cells", [12_288, 20_001])
def test_the_blocks_of_a_long_look_ahead(world, part, ends, shape, cells):
    initial = {"density": "max(0, 0.3 + 0.6*sin(7*x))"}
    settings = {"road.ends": ends, "kernel.shape": shape, "kernel.eta": 0.0333}
    case = macro_case("nonlocal-flux", initial, 0.001, settings, dx=2 / cells)
    before = world.sent.messages
    np.testing.assert_equal(finished(case, part).profiles(), finished(case, world).profiles())
    assert world.table([world.sent.messages > before]).sum() >= 3


def test_a_small_grid_sends_no_messages(world, monkeypatch):
    monkeypatch.undo()
    case = macro_case("nonlocal-flux", {"density": "0.5 + 0.4*sin(pi*x)"}, 0.05)
    before = world.sent.messages, world.sent.collectives
    solver = finished(case, world)
    # The idle ranks are told the time once, however many steps there were.
    assert (world.sent.messages, world.sent.collectives - 1) == before
    np.testing.assert_equal(solver.profiles(), finished(case).profiles())
