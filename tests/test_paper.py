from pathlib import Path
from types import SimpleNamespace

import pytest

from mpi_traffic import load_case, simulate
from mpi_traffic.case.document import bundled_cases
from mpi_traffic.studies.paper import claims
from mpi_traffic.studies.paper.exhibits import EXHIBITS
from mpi_traffic.studies.paper.finished import Run


def at_distances(*distances):
    return [
        SimpleNamespace(distances=lambda d=d: {"model": d}, noise=lambda: 0.01) for d in distances
    ]


@pytest.mark.parametrize(
    ("distances", "holds"),
    [((0.1, 0.02), True), ((0.01, 0.015), True), ((0.2, 0.1), False), ((0.005, 0.025), False)],
)
def test_a_verdict_follows_the_numbers(distances, holds):
    assert claims.approach("", at_distances(*distances)).holds == holds


def test_every_figure_case_is_shown():
    shown = {name for exhibit in EXHIBITS.values() for name in exhibit.cases}
    assert {name for name in bundled_cases() if name.startswith("figure")} < shown
    assert shown < set(bundled_cases())


def test_a_queue_would_be_noticed():
    """With a strong pressure, fast traffic does queue up behind slow."""
    settings = {"particles.count": 20_000, "particles.sampling": "kinetic", "model.epsilon": 1e-5}
    case = load_case("figure10", settings | {"time.end": 0.4, "macro.dx": 0.01})
    pile, no_queue, _ = claims.pile_up([Run(case, simulate(case))])
    assert not pile.holds and not no_queue.holds


@pytest.mark.long
def test_report_pictures_and_reuse(command):
    words = ["paper", "--quick", "--figure", "1,2", "--figure", "6", "--figure", "9,10"]
    printed = command(*words)
    assert "8 runs, of which 0" in printed and "Figure 6      NOT reproduced" in printed
    report = Path("results/paper-quick/report.md").read_text()
    for number in (1, 2, 6, 9, 10):
        assert f"(figure-{number}.png)" in report
        assert Path(f"results/paper-quick/figure-{number}.pdf").stat().st_size > 5000
    assert "quick run" in report and "Chosen by this project" in report
    assert report.count("`arz-cell` is this project") == 2
    assert report.count("packs a pile") == report.count("has no spread") == 2
    assert "4 runs, of which 4" in command("paper", "--quick", "--figure", "6")
    assert Path("results/paper-quick/report.md").read_text() == report


def test_an_unknown_figure(command):
    assert "--figure = '12' is not known" in command("paper", "--figure", "12", status=2)
