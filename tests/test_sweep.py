import csv
from pathlib import Path

import pytest
import xarray as xr
from support import small, small_words

from mpi_traffic import open_result, simulate
from mpi_traffic.studies.sweep.members import plan_sweep

FOLDER = Path("results/figure3a-sweep")
TWO_BY_TWO = {"sweep.model.a": [0.25, 0.5], "sweep.seeds": 2}


def table(name, folder=FOLDER):
    with (folder / name).open() as file:
        return list(csv.DictReader(file))


def order_of(quantity, folder):
    (row,) = (row for row in table("orders.csv", folder) if row["quantity"] == quantity)
    return float(row["order"])


@pytest.mark.long
def test_members_are_plain_runs_and_are_not_run_twice(command):
    assert "4 runs, of which 0" in command("sweep", *small_words(TWO_BY_TWO))
    member = table("members.csv")[-1]
    alone = simulate(
        small(settings={"model.a": member["model.a"], "particles.seed": member["seed"]})
    )
    assert open_result(FOLDER / member["file"]).equals(alone)
    with xr.open_dataset(FOLDER / "sweep.nc", engine="h5netcdf") as found:
        assert found["l1_density"].dims == ("model.a", "model")
        assert found["l1_density"][-1, -1] == float(table("sweep.csv")[-1]["l1_density"])
        assert (found["density_margin"] >= 0).all()
    more = TWO_BY_TWO | {"sweep.model.a": [0.1, 0.25, 0.5]}
    assert "6 runs, of which 4" in command("sweep", *small_words(more))


def test_editing_the_case_does_not_change_a_sweep_that_has_begun(command):
    Path("c.toml").write_text(command("cases", "sweep-count"))
    sweep = plan_sweep("c.toml", {}, None)
    Path("c.toml").write_text(Path("c.toml").read_text().replace("a = 0.5", "a = 0.1"))
    assert sweep.tasks[-1].load().model.a == 0.5


def test_the_last_part_writes_the_tables(command):
    assert "2 members are left" in command("sweep", *small_words(TWO_BY_TWO), "--part", "1/2")
    assert not (FOLDER / "sweep.csv").exists()
    command("sweep", *small_words(TWO_BY_TWO), "--part", "0/2")
    assert {"sweep.csv", "profiles.png"} < {p.name for p in FOLDER.iterdir()}
    assert not table("orders.csv")  # No error vanishes with a.


@pytest.mark.long
def test_noise_falls_as_the_root_of_the_count(command):
    settings = {"sweep.particles.count": [2000, 8000, 32000], "sweep.seeds": 6}
    command("sweep", *small_words(settings, "sweep-count"), "--output", "out")
    assert order_of("noise", Path("out")) == pytest.approx(-0.5, abs=0.06)
    assert Path("out/convergence.png").exists()


@pytest.mark.long
def test_the_error_falls_with_epsilon_to_the_noise(command):
    settings = ["sweep.model.epsilon=[0.04, 0.02, 0.00125]", "sweep.seeds=3", "particles.count=5e4"]
    command("sweep", "sweep-epsilon", *(f"--set={s}" for s in settings), "--output", "out")
    coarse, _, fine = table("sweep.csv", Path("out"))
    assert float(coarse["bias"]) > float(coarse["noise"])
    assert float(fine["l1_density"]) < 1.15 * float(fine["noise"])


@pytest.mark.long
def test_a_grid_study_without_particles_finds_the_order(command):
    Path("grid.toml").write_text(
        'kernel.eta = 0.1\ninitial.density = "0.5 + 0.4*sin(pi*x)"\ntime.end = 0.1\n'
        "output.every = 0.1\n"  # Snapshots would shorten the steps of the coarse grids.
        'macro = [{model = "nonlocal-flux", scheme = "upwind"}]\n'
        'sweep."macro.dx" = [0.005, 0.0025, 0.00125, 0.000625]'
    )
    command("sweep", "grid.toml", "--output", "out")
    assert order_of("l1_density", Path("out")) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "has no [sweep] table"),
        ({"sweep.model.epsilom": [1, 2]}, "did you mean epsilon?"),
        ({"sweep.epsilon": [1, 2]}, "sweep.epsilon = [1, 2] is not a known key"),
        ({"sweep.model.a": []}, "sweep.model.a = [] is empty"),
        ({"sweep.model.a": [0.5, 2]}, "member with model.a = 2: model.a = 2.0 is too large"),
        ({"sweep.model.a": [0.5, 0.5]}, "are the same run"),
        ({"sweep.model.a": [0.2, 0.5], "sweep.seeds": 6000}, "12,000 members"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(command, settings, message):
    assert message in command("sweep", *small_words(settings), status=2)
    assert not list(Path().iterdir())
