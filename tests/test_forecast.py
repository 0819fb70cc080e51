"""How long a run takes and how many ranks suit it. No test reads a real clock's figure."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import open_road, small, small_words

from mpi_traffic import load_case, simulate
from mpi_traffic.simulation import forecast, ranks
from mpi_traffic.simulation.forecast import Forecast, Trial, duration, try_solver
from mpi_traffic.stepping import next_step

ON_A_GRID = {"particles": None, "macro": [{"model": "kinetic"}]}


class Metronome:
    """A solver with its own clock: 1 ms a step of 10⁻⁴, 5 ms a profile, and a minute to compile."""

    time = spent = 0.0

    def step(self, until, most=1):
        self.spent += 1e-3 if self.time else 60
        _, self.time = next_step(self.time, until, 1e-4)
        return 1

    def profiles(self):
        self.spent += 5e-3
        return {"density": np.ones(10)}


@pytest.mark.parametrize("seconds", [0.1, 3, 100])
def test_a_trial_is_carried_on_to_the_end(seconds):
    solver = Metronome()
    trial = try_solver(solver, np.linspace(0, 1, 11), seconds, lambda: solver.spent)
    assert (trial.stepping, trial.steps, trial.output) == pytest.approx((10, 1e4, 0.055))
    assert solver.spent < 60 + seconds + 0.02


@pytest.fixture
def steady(monkeypatch):
    """Every solver takes 100 s for 1,000 steps in its trial. Returns the cases tried."""
    tried = []

    def make_tracks(case, *_):
        tried.append(case)
        return {model.group: SimpleNamespace(solver=None) for model in case.models}

    monkeypatch.setattr(forecast, "make_tracks", make_tracks)
    monkeypatch.setattr(forecast, "try_solver", lambda *_: Trial(100, 1000, 0, 0.1, [np.ones(200)]))
    return tried


def test_many_vehicles_are_tried_with_few(steady):
    found = Forecast(load_case("figure3a", {"particles.count": 10**9, "macro": []}))
    assert steady[0].particles.count == 10**6
    assert found.seconds(1) == pytest.approx(1e5) and found.best_ranks == 200
    assert found.seconds(64) == pytest.approx(1e5 * 4 / 200, rel=1e-3)
    assert "28 h on 1 rank, 33 min on 64 ranks, 8.3 min on 200 ranks" in found.lines(64)[0]


@pytest.mark.parametrize("solver", [{}, ON_A_GRID])
def test_a_road_that_starts_empty_is_tried_full(steady, solver):
    filling = {"road.ends": "open", "upstream.density": 0.3, "initial": {"density": 0}}
    Forecast(load_case("figure3a", filling | solver))
    assert steady[0].mass == pytest.approx(0.6)


def test_a_fine_grid_is_tried_coarser(steady):
    found = Forecast(load_case("figure1", {"macro": [{"model": "nonlocal-speed", "dx": 1e-6}]}))
    coarser = steady[0].macro[0].dx / 1e-6
    # Steps and cells grow as 1/Δx, and the cost of a cell's look-ahead stays.
    assert coarser > 10 and found.seconds(1) == pytest.approx(100 * coarser**2)


@pytest.mark.parametrize(("cells", "helping"), [(2000, 1), (20_000, 4)])
def test_finite_volumes_gain_only_from_the_ranks_that_they_use(steady, cells, helping):
    case = load_case("figure1", {"macro": [{"model": "lwr", "scheme": "weno", "dx": 1 / cells}]})
    found = Forecast(case)
    assert found.best_ranks == helping
    assert found.seconds(64) == pytest.approx(100 / helping, rel=0.01)
    (line,) = ranks.advice(case, 64, 1)
    assert line.startswith(f"{64 - helping} of 64 ranks had no work") and f"use {helping} r" in line
    assert ranks.advice(case, helping, 1) == []


def test_the_short_first_steps_of_the_grid_solver_do_not_set_its_pace(steady):
    # Speeds up to 1 cross 0.4 of a cell of 0.002 in a step, so t = 1 takes 1,250 of them.
    # Some 170 more grow to that length, by 1/24 each.
    assert Forecast(load_case("figure3a", ON_A_GRID)).seconds(1) == pytest.approx(142, rel=1e-2)


def test_a_grid_too_large_for_one_rank_is_tried_coarser(steady):
    found = Forecast(load_case("figure3a", ON_A_GRID | {"macro.states": 2000}))
    cells = steady[0].grid(steady[0].macro[0].dx).cells
    assert cells < 30 and found.seconds(1) == pytest.approx(142 * 1000 / cells, rel=1e-2)


def test_check_gives_a_time_and_a_number_of_ranks(command):
    printed = command("check", *small_words())
    assert re.search(r"time: roughly [\d.]+ s on 1 rank", printed)
    assert re.search(r"ranks: it can make good use of about \d+", printed)


def test_durations():
    words = ["0.1 s", "87 s", "21 min", "5.6 h", "1,200 days"]
    assert [duration(seconds) for seconds in (0, 87.2, 1234, 2e4, 1e8)] == words


def test_a_cell_with_a_quarter_of_the_vehicles_suits_four_ranks():
    share = ranks.busiest_share([np.array([100.0, *[1] * 300])], 301)
    assert [share(1), share(4), share(64)] == pytest.approx([1, 0.25, 0.25])
    assert ranks.best_count(share, 301) == 4


@pytest.mark.long
def test_a_road_is_not_called_uneven_for_the_time_when_it_was_nearly_empty():
    case = open_road({"upstream.density": 0.3, "time.end": 6, "output.dx": 0.02})
    simulate(case)
    assert ranks.advice(case, 8, imbalance=8) == []
    first_arrivals, full = np.array([1.0, *[0] * 99]), np.full(100, 1000.0)
    assert ranks.busiest_share([first_arrivals, full], 100)(10) == pytest.approx(0.1, rel=1e-3)


def test_the_summary_names_a_better_count_for_a_pile_up():
    case = load_case("figure10", {"particles.count": 50_000, "macro": []})
    density = simulate(case)["particles/density"].values  # Its bins are its cells.
    fullest = density.max(axis=1) / density.sum(axis=1)
    complaint, remedy = ranks.advice(case, 64, imbalance=64 * fullest.max())
    assert "64 ranks were too many" in complaint
    better = int(re.search(r"use (\d+) ranks", remedy)[1])
    # No count is faster than the fullest cell allows.
    assert 0.3 / fullest.mean() < better <= 1 / (ranks.WELL_USED * fullest.mean()) < 32
    assert ranks.advice(case, 2, imbalance=1.1) == []


def test_the_summary_names_idle_ranks():
    case = small(settings={"kernel.eta": 0.25})
    simulate(case)
    complaint, remedy = ranks.advice(case, 64, imbalance=13)
    assert "56 had no cell" in complaint and 1 < int(re.search(r"use (\d+)", remedy)[1]) <= 8
    no_particles = load_case("figure3a", ON_A_GRID | {"macro.dx": 0.2})
    assert ranks.advice(no_particles, 64, 1) == [
        "54 of 64 ranks had no work, as a cell is never split; use 10 ranks"
    ]
    assert ranks.advice(no_particles, 10, 1) == []
