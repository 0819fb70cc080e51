"""What must hold on any road: random speed laws, limits, lanes, lights and ramps, in any units."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from roads import METRIC, TRIANGLE, arrays

from mpi_traffic import load_case
from mpi_traffic.analysis.expectations import cautions
from mpi_traffic.parallel.team import Team
from mpi_traffic.simulation.loop import Simulation

# A metre, a second, a km/h, a veh/km and a veh/h in each system of units.
SYSTEMS = [
    (METRIC, (1, 1, 1, 1, 1)),
    (
        {"length": "mi", "time": "min", "speed": "mph", "density": "veh/mi", "flow": "veh/min"},
        (1 / 1609.344, 1 / 60, 1 / 1.609344, 1.609344, 1 / 60),
    ),
    ({"length": "km", "time": "h", "speed": "m/s"}, (1e-3, 1 / 3600, 1 / 3.6, 1, 1)),
]
# Each with its capacity, from the free speed, the wave speed and the jam density.
LAWS = {
    TRIANGLE: lambda free, wave, jam: free * wave * jam / (free + wave),
    "free*(1 - rho/jam)": lambda free, wave, jam: free * jam / 4,
}
LENGTH, CELLS = 2000, 40
ZONES = np.array([0, 600, 1000, 1400])


class Road(NamedTuple):
    """In metric units. The zones have their own limits and lanes."""

    system: int
    law: str
    free: np.ndarray
    wave: float
    jam: np.ndarray
    scheme: str

    @property
    def capacities(self):
        return LAWS[self.law](self.free, self.wave, self.jam)

    def case(self, demands, end, light=None, ramps=(), queue=False, more=None):
        """The demands hold for equal times. A light is (its zone, its cycle, its red part)."""
        units, (metre, second, speed, density, flow) = SYSTEMS[self.system]
        zone, cycle, red = light or (-1, 100, 0)
        starts = np.arange(len(demands)) * end / len(demands)
        document = {
            "units": units,
            "parameters": {
                "free": {"x": ZONES * metre, "value": self.free * speed},
                "wave": self.wave * speed,
                "jam": {"x": ZONES * metre, "value": self.jam * density},
                "light": {"x": ZONES * metre, "value": (np.arange(4) == zone) * 1.0},
                "cycle": cycle * second,
                "red": red,
                "demand": {"t": starts * second, "value": np.array(demands) * flow},
            },
            "model": {
                "top_speed": 130 * speed,
                "speed": f"{self.law}*(1 - light*(t % cycle < red*cycle))",
            },
            "road": {"start": 0, "end": LENGTH * metre, "ends": "open"},
            "upstream": {"flow": "demand", "queue": queue},
            "downstream": {"density": 0},
            "ramp": [
                {"start": start * metre, "end": (start + 130) * metre}
                | ({"flow": amount * flow, "queue": queue} if amount > 1 else {"share": amount})
                for start, amount in ramps
            ],
            "macro": [{"model": "lwr", "scheme": self.scheme, "dx": LENGTH / CELLS * metre}],
            "time": {"end": end * second},
            "output": {"every": end / 20 * second},
        }
        return load_case(document, more)

    def jams(self, x):
        metre, _, _, density, _ = SYSTEMS[self.system][1]
        return self.jam[ZONES.searchsorted(x / metre) - 1] * density


def four(low, high):
    return st.lists(st.floats(low, high), min_size=4, max_size=4).map(np.array)


ROADS = st.builds(
    Road,
    st.integers(0, 2),
    st.sampled_from(list(LAWS)),
    four(30, 130),
    st.floats(10, 30),
    four(100, 600) | four(100, 600).map(lambda jam: jam * 1e3),
    st.sampled_from(["upwind", "muscl"]),
)
DEMANDS = st.lists(st.floats(100, 15_000), min_size=1, max_size=4)
LIGHTS = st.none() | st.tuples(st.integers(0, 3), st.floats(20, 200), st.floats(0.1, 1))
RAMPS = st.lists(st.tuples(st.floats(0, 1800), st.floats(0, 1) | st.floats(100, 6000)), max_size=3)


def demand_of(demands, ramps, end):
    return (np.mean(demands) + sum(amount for _, amount in ramps if amount > 1)) * end / 3600


@pytest.mark.long
@settings(max_examples=40)
@given(ROADS, DEMANDS, LIGHTS, RAMPS, st.booleans())
def test_lwr_stays_below_the_jam_density_and_accounts_for_all(road, demands, light, ramps, queue):
    found = arrays(road.case(demands, 900, light, ramps, queue))
    assert found["density"].min() >= 0
    assert (found["density"] <= road.jams(found["x"]) * (1 + 1e-9)).all()
    entered, waiting, turned_away = (
        found[name][-1] for name in ("entered", "waiting", "turned_away")
    )
    assert entered + waiting + turned_away == pytest.approx(
        demand_of(demands, ramps, 900), rel=1e-9
    )
    assert (turned_away if queue else waiting) == 0


def last_outflow(found, end):
    return (found["left"][-1] - found["left"][-2]) * 3600 / (end / 20)


@settings(max_examples=25)
@given(ROADS, st.floats(0.01, 0.95))
def test_a_demand_below_every_capacity_passes_whole(road, part):
    demand = part * road.capacities.min()
    found = arrays(road.case([demand], 8000))
    assert found["turned_away"][-1] == 0
    assert last_outflow(found, 8000) == pytest.approx(demand, rel=1e-6)


@settings(max_examples=25)
@given(ROADS, st.floats(1.05, 3))
def test_a_bottleneck_passes_its_capacity(road, part):
    """Where the flow has a smooth peak, the last of it comes slowly."""
    capacity = road.capacities.min()
    outflow = last_outflow(arrays(road.case([part * capacity], 20_000)), 20_000)
    assert outflow == pytest.approx(capacity, rel=1e-3)


MEETINGS = {"model.kind": "optimal-speed", "model.a": 1}
OTHERS = {
    "nonlocal-speed": {"macro.model": "nonlocal-speed"},
    "nonlocal-density": {"macro.model": "nonlocal-density"},
    "nonlocal-flux": {"macro.model": "nonlocal-flux"},
    "weno": {"macro.scheme": "weno"},
    "arz": {"macro.model": "arz", "macro.pressure": 0.5},
    "kinetic": MEETINGS | {"macro": [{"model": "kinetic", "dx": 100, "states": 6}]},
    "particles": MEETINGS | {"macro": [], "particles": {"count": 500, "dx": 50}, "output.dx": 50},
}


@pytest.mark.long
@pytest.mark.parametrize("solver", OTHERS)
@settings(max_examples=8)
@given(ROADS.filter(lambda road: road.jam[0] < 1000), DEMANDS, LIGHTS, RAMPS, st.booleans())
def test_the_others_account_for_all_and_caution_if_they_pack_the_road(
    solver, road, demands, light, ramps, queue
):
    road = road._replace(system=0, law=TRIANGLE)
    more = {"kernel.eta": 200, "model.epsilon": 0.5} | OTHERS[solver]
    case = road.case(
        demands,
        200,
        light,
        ramps,
        queue,
        more | ({"macro.relaxation": 5} if solver == "arz" else {}),
    )
    simulation, (model,) = Simulation(case, Team(None)), case.models
    (track,) = simulation.tracks.values()
    # A cell beside a change of lanes may belong to either side.
    edges = model.output_grid.edges
    jams, fullest = np.maximum(road.jams(edges[:-1] + 1e-6), road.jams(edges[1:] + 1e-6)), 0
    for time in case.output_times():
        while not track.has_reached(time):
            track.step(time, 10**6)
        found = track.snapshot()
        assert found["density"].min() >= 0
        noise = 5 * np.sqrt(jams * model.grain / 0.05)
        fullest = max(fullest, (found["density"] / (jams + noise)).max())
    outside = found["waiting"] + found["turned_away"]
    assert found["entered"] + outside == pytest.approx(found["demanded"], rel=1e-9)
    rounding = 5 * np.sqrt(found["demanded"] * model.grain)
    assert found["demanded"] == pytest.approx(
        demand_of(demands, ramps, 200), rel=1e-9, abs=rounding
    )
    told = "".join([*cautions(case), *track.extremes.cautions()])
    assert fullest <= 1.1 or "packs the road" in told
