"""What another library or another Python does differently is not laid at the user's door."""

import csv
import errno
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numba
import numpy as np
import pint
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import DATA

from mpi_traffic import InputError, load_case, open_result, simulate
from mpi_traffic.cli.main import main
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.macro import fourier
from mpi_traffic.measurements import units
from mpi_traffic.models.rules import custom

SOUND = DATA / "released-1.1/grid.h5"


def broken(*_, **__):
    raise TypeError("a fault of the library")


def road(time):
    document = {
        "units": {"length": "m", "time": time},
        "model": {"top_speed": 30, "speed": "30*(1 - rho/0.2)"},
        "road": {"start": 0, "end": 1000},
        "initial": {"density": 0.05},
        "macro": [{"model": "lwr", "dx": 100}],
        "time": {"end": 2},
        "output": {"every": 1, "file": "road.h5"},
    }
    return load_case(document)


@pytest.mark.parametrize("unit", ["seconds", "minutes", "days"])
def test_times_stay_numbers(unit, command):
    times = simulate(road(unit))["time"]
    assert (times.dtype, times.values.tolist(), times.units) == (float, [0, 1, 2], unit)
    command("export", "road.h5")
    rows = csv.DictReader(Path("road.profiles.csv").read_text().splitlines())
    assert {row[f"time ({unit})"] for row in rows} == {"0.0", "1.0", "2.0"}


@pytest.mark.long
def test_a_result_in_seconds_is_drawn(command):
    simulate(road("seconds"))
    command("plot", "road.h5", "--output", "road.png")
    assert Path("road.png").exists()


@pytest.mark.parametrize("part", ["__init__", "parse_units"])
def test_a_broken_pint_does_not_make_a_unit_unknown(part, monkeypatch):
    units._registry.cache_clear()  # As in a new process.
    units.factor.cache_clear()
    monkeypatch.setattr(pint.UnitRegistry, part, broken)
    with pytest.raises(TypeError, match="a fault of the library"):
        road("s")


@pytest.mark.parametrize(("library", "part"), [(xr, "open_datatree"), (h5py, "File")])
def test_a_broken_reader_does_not_make_a_result_damaged(library, part, monkeypatch):
    monkeypatch.setattr(library, part, broken)
    with pytest.raises(TypeError, match="a fault of the library"):
        open_result(SOUND)


@pytest.mark.long
def test_a_library_that_cannot_be_imported_speaks_for_itself_and_nothing_crashes():
    """xarray imports Pint once it has opened the file."""
    Path("pint.py").write_text("raise TypeError('a fault of the library')")
    words = [sys.executable, "-m", "mpi_traffic", "export", SOUND, "--output", "tables"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert "damaged" not in done.stderr
    assert done.returncode == ("TypeError: a fault of the library" in done.stderr)


def test_a_broken_numba_does_not_make_a_rule_wrong(monkeypatch):
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "compile", broken)
    with pytest.raises(TypeError, match="a fault of the library"):
        custom.check(lambda speed, leader, gap, density, lam: leader)


def test_a_statement_that_numba_lacks_is_the_rules_fault():
    def rule(speed, leader, gap, density, lam):
        import math

        return math.tanh(leader)

    with pytest.raises(InputError, match="cannot be compiled"):
        custom.check(rule)


@pytest.mark.parametrize(
    "error", [OSError("encoder not available"), OSError(errno.ENOENT, "gone", "/usr/share/a.ttf")]
)
def test_a_broken_painter_does_not_make_the_output_unwritable(error, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(Figure, "savefig", fail)
    with pytest.raises(OSError) as raised:
        main(["plot", str(SOUND), "--output", "grid.png"])
    assert raised.value is error


def there_and_back(values, spectrum, plan):
    fourier.forward(values, spectrum, plan)
    fourier.backward(spectrum, values, plan)


@pytest.mark.long
def test_the_fourier_transforms_are_vectorised():
    loop, work = Compiled(there_and_back), fourier.workspace(2, 1024)
    work[0] = given = np.random.default_rng(1).random(work[0].shape)
    loop(work[0], work[1], fourier.plan(1024))
    np.testing.assert_allclose(work[0, :, :1024] / 1024, given[:, :1024], atol=1e-14)
    (code,) = loop.dispatcher.inspect_llvm().values()
    # Each way, a pass has four complex products.
    assert len(re.findall(r"fmul <\d+ x double>", code)) >= 2 * 4 * 4
