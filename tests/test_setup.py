"""Which Python and which versions `./run` takes. The Pythons here are scripts that only answer."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from common import RUN
from packaging.requirements import Requirement

ROOT = Path(RUN).parent
PYTHONS = re.search(r"pythons=\((.*)\)", (ROOT / "scripts/pythons.sh").read_text())[1].split()
PYTHON = """#!/bin/sh
case "$*" in
*version_info*) echo "{answer}" ;;
-V) echo "{answer}" ;;
"-m venv "*) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
"-m pip install "*) echo "{answer} $*"; exit "${{PIP_STATUS:-0}}" ;;
"-m pytest "*) echo "$*" ;;
esac
"""


def python(path, answer):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(PYTHON.format(answer=answer))
    Path(path).chmod(0o755)


@pytest.fixture
def run():
    python("bin/python3", "cpython 3.99")
    for name in "bash cat cksum cp dirname env grep head mkdir nproc readlink".split():  # noqa: SIM905
        Path("bin", name).symlink_to(shutil.which(name))
    base = {"PATH": str(Path("bin").absolute()), "HOME": str(Path.cwd()), "MPI_TRAFFIC_ENV": "env"}

    def run(*words, status=0, **environment):
        done = subprocess.run([RUN, *words], env=base | environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("path", ["bin/python3.12", ".pyenv/versions/3.12.1/bin/python3"])
def test_a_python_without_wheels_is_passed_over(run, path):
    python("bin/python3.11", "pypy 3.11")
    python("bin/python3.13", "cpython 3.13t")
    python(path, "cpython 3.12")
    assert re.search("cpython 3.12 .*requirements/tested.txt --only-binary", run("setup"))


def test_it_says_which_python_to_install(run):
    assert f"install Python {PYTHONS[-1]}" in run("setup", status=2)
    python("bin/python3.12", "cpython 3.12")
    assert "PYTHON='python3' is not Python 3.11 to" in run("setup", status=2, PYTHON="python3")
    python("env/bin/python", "cpython 3.99")
    assert "delete that directory" in run("setup", status=2)


def test_the_choice_of_versions_is_kept(run):
    python("bin/python3.11", "cpython 3.11")
    assert "--versions any" in run("setup", status=1, PIP_STATUS="1")
    assert "requirements/lowest.txt" in run("setup", "--versions", "lowest")
    assert "pip install" not in run("setup")
    assert "requirements" not in run("setup", "--versions", "any")
    assert "tested, lowest or any" in run("setup", "--versions", "best", status=2)


@pytest.mark.parametrize(
    ("words", "chosen"), [([], " and not long"), (["--long"], " and long"), (["--all"], "")]
)
def test_both_halves_of_the_tests_have_the_same_length(run, words, chosen):
    python("env/bin/python", "cpython 3.11")
    Path("env/bin/mpiexec").write_text('#!/bin/sh\n[ "$1" = -n ] && shift 2 && exec "$@"')
    Path("env/bin/mpiexec").chmod(0o755)
    printed = run("test", "-x", *words)
    assert re.findall(r"-m ((?:not )?mpi.*?) --", printed) == [f"not mpi{chosen}", f"mpi{chosen}"]
    assert printed.count(" -x") == 2 and not any(word in printed for word in words)


def pins(name):
    lines = (ROOT / f"requirements/{name}.txt").read_text().splitlines()
    found = [Requirement(line) for line in lines if not line.startswith("#")]
    return [(pin, next(iter(pin.specifier)).version) for pin in found]


def test_the_pins_follow_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert project["requires-python"] == f">={PYTHONS[0]}"
    for wanted in map(Requirement, [*project["dependencies"], *extras["mpich"], *extras["test"]]):
        (floor,) = (bound.version for bound in wanted.specifier if bound.operator == ">=")
        (lowest,) = (pin for pin, _ in pins("lowest") if pin.name == wanted.name)
        assert floor in lowest.specifier, "run scripts/lock.sh"
        for python in PYTHONS:
            here = {"python_full_version": f"{python}.0"}
            mine = [(pin, version) for pin, version in pins("tested") if pin.name == wanted.name]
            (version,) = (v for pin, v in mine if not pin.marker or pin.marker.evaluate(here))
            assert version in wanted.specifier, "run scripts/lock.sh"


def test_the_readme_names_the_pythons():
    assert f"Python {PYTHONS[0]} to {PYTHONS[-1]}" in (ROOT / "README.md").read_text("utf-8")
