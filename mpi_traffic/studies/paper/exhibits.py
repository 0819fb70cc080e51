"""What `paper` shows: Figures 1 to 11 of the paper, and this project's experiments A to H."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from mpi_traffic.studies.paper import claims, limits, mixture, pictures, spread, waves
from mpi_traffic.studies.paper.finished import Run, Variant


class Exhibit(NamedTuple):
    title: str
    cases: tuple[str, ...]
    picture: pictures.Picture
    judge: Callable[[Sequence[Run]], list[claims.Verdict]]
    our_choice: str = ""  # what the paper does not give
    variants: tuple[Variant, ...] = ()  # run after the cases
    rule: str = ""  # of its verdicts, where claims.CRITERIA is not enough
    with_cell_limit: bool = False  # `arz-cell` is solved beside each run

    @property
    def runs(self) -> list[Variant]:
        return [*(Variant(name, "", {}) for name in self.cases), *self.variants]

    @property
    def all_runs(self) -> list[Variant]:
        return self.runs + [run.cell_limit for run in self.runs if self.with_cell_limit]

    def paired(self, finished: Sequence[Run]) -> list[Run]:
        """`runs`, each with its limit, from `all_runs`."""
        own, limits = finished[: len(self.runs)], finished[len(self.runs) :]
        return [replace(run, cell_limit=limit) for run, limit in zip_longest(own, limits)]


DENSITY = pictures.side_by_side("density")
WITH_SPEED = pictures.side_by_side("density", "speed")
WITH_HEADWAY = pictures.side_by_side("density", "headway")
SLOW_START = "the initial means, 0.8 and 0.05, and their spreads"

EXHIBITS = {
    "1": Exhibit(
        "The three non-local laws",
        ("figure1",),
        pictures.with_close_ups,
        claims.oscillations,
        "the road and the initial density",
    ),
    "2": Exhibit(
        "The initial condition", ("figure2",), pictures.at_the_start, claims.initial_condition
    ),
    "3": Exhibit(
        "Optimal speed as ε falls",
        ("figure3a", "figure3b", "figure3c"),
        DENSITY,
        claims.falling_epsilon,
        "the middle ε",
    ),
    "4": Exhibit("Optimal speed as η grows", ("figure4a", "figure4b"), DENSITY, claims.growing_eta),
    "5": Exhibit(
        "Optimal speed with a = ε", ("figure5a", "figure5b"), DENSITY, claims.slow_relaxation
    ),
    "6": Exhibit(
        "Follow the leader at small η",
        ("figure6a", "figure6b"),
        WITH_SPEED,
        claims.arz_at_small_eta,
        with_cell_limit=True,
    ),
    "7": Exhibit(
        "Follow the leader at large η",
        ("figure7a", "figure7b"),
        WITH_SPEED,
        claims.arz_at_large_eta,
        with_cell_limit=True,
    ),
    "8": Exhibit(
        "The headway model",
        ("figure8a", "figure8b", "figure8c"),
        WITH_HEADWAY,
        claims.headway_limit,
        "the spread of the initial headways",
        with_cell_limit=True,
    ),
    "9": Exhibit("The two speed functions", (), pictures.two_speeds, claims.same_trend, "ℓ₀ = 1"),
    "10": Exhibit(
        "Speeds near zero",
        ("figure10",),
        pictures.before_and_after,
        claims.pile_up,
        SLOW_START,
        with_cell_limit=True,
    ),
    "11": Exhibit(
        "Headways near zero",
        ("figure11",),
        pictures.before_and_after,
        claims.pile_up,
        SLOW_START,
        with_cell_limit=True,
    ),
    "A": Exhibit(
        "The sampling decides the limit",
        ("sampling-cell", "sampling-kinetic"),
        DENSITY,
        claims.sampling_decides,
    ),
    "B": Exhibit(
        "The ARZ slope in road units",
        ("pressure-speed", "pressure-headway"),
        WITH_SPEED,
        claims.scaled_pressure,
    ),
    "C": Exhibit("The limit at large η", ("large-eta",), WITH_SPEED, claims.nonlocal_arz),
    "D": Exhibit(
        "The order in ε",
        (),
        limits.against_epsilon,
        limits.order_in_epsilon,
        variants=limits.FALLING_EPSILON,
        rule=limits.EPSILON_RULE,
    ),
    "E": Exhibit(
        "The order in η",
        (),
        limits.against_eta,
        limits.order_in_eta,
        variants=limits.FALLING_ETA,
        rule=limits.ETA_RULE,
    ),
    "F": Exhibit(
        "Stop-and-go waves",
        ("stop-and-go",),
        waves.wave_and_rates,
        waves.growth_rates,
        variants=waves.RIPPLES,
        rule=waves.RULE,
    ),
    "G": Exhibit(
        "The limit of Algorithm 2, and what a spread does",
        (),
        spread.picture,
        spread.verdicts,
        variants=spread.RUNS,
        rule=spread.RULE,
    ),
    "H": Exhibit(
        "Assisted vehicles against stop-and-go",
        (),
        mixture.picture,
        mixture.verdicts,
        variants=mixture.RUNS,
        rule=mixture.RULE,
    ),
}


def label(key: str) -> str:
    return f"{'Figure' if key.isdigit() else 'Experiment'} {key}"
