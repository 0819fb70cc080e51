"""The result file, and the commands that write and read it."""

import csv
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from support import small, small_words

from mpi_traffic import load_case, open_result, simulate
from mpi_traffic.analysis import plots

RESULT = Path("results/figure3a.h5")
ODD_NAMES = ["=1+2", "a/b", "..", "$\\frac$", "_hidden", "time", "100%", "道"]


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_layout_as_xarray_sees_it():
    simulate(small("figure8b", {"output.speed_bins": 10, "output.every": 0.15}))
    with xr.open_datatree("results/figure8b.h5", engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == tree.attrs["complete"] == tree.attrs["ranks"] == 1
        assert tree["time"].values.tolist() == [0, 0.15, 0.2]
        for field in ("density", "speed", "speed_variance", "headway"):
            assert tree["particles"][field].dims == ("time", "x")
        assert set(tree["macro/arz-headway"].data_vars) == {"density", "speed", "flow", "headway"}
        assert set(tree["comparison/arz-headway"].data_vars) == {"l1_density", "l1_speed", "noise"}
        f = tree["particles/distribution"]
        assert f.dims == ("time", "x", "v")
        np.testing.assert_allclose(f.mean("v"), tree["particles/density"])
        np.testing.assert_allclose(tree["particles/density"].mean("x"), 0.5, rtol=1e-14)


def test_the_stored_case_gives_the_same_result_and_another_seed_does_not():
    first = simulate(small())
    stored = tomllib.loads(first.attrs["case"])
    assert simulate(stored).equals(first)
    assert not simulate(load_case(stored, {"particles.seed": 2})).equals(first)


def test_speed_is_nan_exactly_where_there_are_no_vehicles():
    tree = simulate(small(settings={"initial.density": [0.8, 0]}))
    for group in ("particles", "macro/nonlocal-flux"):
        start = tree[group].isel(time=0)
        assert (np.isnan(start["speed"]) == (start["x"] > 0)).all()


def test_what_a_run_prints_and_leaves(command):
    printed = command("run", *small_words())
    for part in ("Δt = 0.01", "HDF5 mode", "noise", "vehicles: 5,000 of 5,000"):
        assert part in printed
    assert "are close here, but need not agree" in printed and "\r" not in printed
    endings = {path.name.removeprefix("figure3a.") for path in RESULT.parent.iterdir()}
    assert endings == {"h5", "checkpoint.h5", "profile.png", "summary.txt"}
    summary = RESULT.with_suffix(".summary.txt").read_text()
    assert "migration" in summary and "migration" not in printed


def test_the_answer_comes_first_then_cautions_then_files(command):
    words = small_words({"particles.count": 50})  # Too few for the cells, which is cautioned.
    for name, parts in {
        "run": ("and nonlocal-speed", "distance to", "\ncaution: ", "\nresult: ", "\nsummary: "),
        "check": ("is ready to run", "\ntime: ", "\nparticles: ", "HDF5 mode", "\ncaution: "),
    }.items():
        printed = command(name, *words)
        assert sorted(parts, key=printed.index) == list(parts)


def test_a_large_distance_gets_a_hint(command):
    steep = {"model.speed": "1 - rho", "model.epsilon": 1e-3, "time.end": 0.5}
    assert "particles.dx too if V is steep" in command("run", *small_words(steep), "--no-plot")


def test_an_earlier_result_is_moved_aside_unless_overwritten(command):
    command("run", *small_words(), "--no-plot")
    first = open_result(RESULT)
    again = [*small_words({"particles.seed": 2}), "--no-plot", "--quiet"]
    assert "figure3a.1.h5" in command("run", *again)
    assert open_result("results/figure3a.1.h5").equals(first)
    assert command("run", *again, "--overwrite") == ""
    assert not Path("results/figure3a.2.h5").exists()


@pytest.mark.long
def test_check_sizes_a_case_and_writes_nothing(command):
    printed = command("check", "figure3c")
    for part in ("HDF5 mode", "Δt = 5e-05", "20,000 steps", "200 cells", "halo width 1", "memory"):
        assert part in printed
    assert not list(Path().iterdir())


def test_a_printed_case_is_a_start(command):
    assert "figure10" in command("cases")
    Path("mine.toml").write_text(command("cases", "figure6a"))
    assert load_case("mine.toml").identity == load_case("figure6a").identity


@pytest.mark.long
@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_plot_draws_every_kind(command, suffix, mark):
    simulate(small(settings={"output.speed_bins": 5}))
    written = command("plot", RESULT, "--format", suffix, "--output", "pictures").split()
    kinds = ("profile", "spacetime", "fundamental", "distribution")
    assert written == [f"pictures/figure3a.{kind}.{suffix}" for kind in kinds]
    assert all(mark in Path(path).read_bytes()[:400] for path in written)


def test_a_spike_does_not_flatten_the_profile():
    tree = simulate(small("figure10", {"particles.count": 50_000, "time.end": 0.5}))
    panel = plots.profile(tree, -1).axes[0]
    assert tree["particles/density"].max() > 5 and panel.get_ylim()[1] < 2
    assert "off scale" in panel.texts[0].get_text()


def test_export_holds_the_numbers_of_the_result(command):
    tree = simulate(small())
    command("export", RESULT)
    profiles = [r for r in rows("results/figure3a.profiles.csv") if r["source"] == "particles"]
    assert [float(r["density"]) for r in profiles] == tree[
        "particles/density"
    ].values.ravel().tolist()
    last = rows("results/figure3a.distances.csv")[-1]
    assert float(last["l1_density"]) == tree["comparison"][last["model"]]["l1_density"][-1]


@pytest.mark.long
def test_names_stay_text(command):
    macro = [{"model": "nonlocal-flux", "name": name} for name in ODD_NAMES]
    tree = simulate(small(settings={"macro": macro}))
    assert {child.attrs["name"] for child in tree["macro"].children.values()} == {*ODD_NAMES}
    command("plot", RESULT)
    command("export", RESULT)
    exported = {row["model"] for row in rows("results/figure3a.distances.csv")}
    assert exported == {"'=1+2", *ODD_NAMES[1:]}


def foreign(path):
    with h5py.File(path, "w") as file:
        file["time"] = [0.0]


def edited(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


DAMAGE = {
    "not a file": Path.unlink,
    "damaged or is not a result": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "not a result of mpi_traffic": foreign,
    "is a checkpoint": lambda path: shutil.copy(path.with_suffix(".checkpoint.h5"), path),
    "checksum": edited(lambda file: file["particles/density"].write_direct(np.ones((11, 200)))),
    "format version 99; upgrade": edited(lambda file: file.attrs.modify("format_version", 99)),
}


@pytest.mark.campaign("damaged or is not a result")
@pytest.mark.parametrize("message", DAMAGE)
def test_a_foreign_or_damaged_result_is_refused(command, message):
    simulate(small())
    DAMAGE[message](RESULT)
    for name in ("plot", "export"):
        printed = command(name, RESULT, status=2)
        assert message in printed and printed.count("\n") == 1
