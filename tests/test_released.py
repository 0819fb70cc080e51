"""What versions 1.0.0 and 1.1.0 offered still works.

They wrote all that is in data/released and data/released-1.1. Never write it again: it stands for
the programs, cases and files that users hold.
"""

import argparse
import ast
import importlib
import inspect
import json
import shutil

import numpy as np
import pytest
from support import DATA

import mpi_traffic
from mpi_traffic import Case, load_case, open_result
from mpi_traffic.case import tables
from mpi_traffic.cli.arguments import build_parser
from mpi_traffic.io.checkpoint import Checkpoint
from mpi_traffic.io.reader import solutions
from mpi_traffic.loading.earlier_texts import EARLIER, with_earlier_text
from mpi_traffic.loading.first_defaults import with_first_defaults
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.laws.law import ScalarLaw
from mpi_traffic.models.rules import RULES
from mpi_traffic.models.rules.rule import Rule
from mpi_traffic.studies.sweep.members import plan_sweep

RELEASED = DATA / "released"
PINS = json.loads((RELEASED / "interface.json").read_text())
VERSIONS = {"1.0.0": PINS, "1.1.0": json.loads((DATA / "released-1.1/interface.json").read_text())}
IMPORTS_OF_THE_MANUAL = [
    "from mpi_traffic import fit, load_case, simulate",
    "from mpi_traffic.compiled import physics",
    "from mpi_traffic.models.laws.law import ScalarLaw",
    "from mpi_traffic.models.rules.rule import Rule",
]
each_version = pytest.mark.parametrize("pins", VERSIONS.values(), ids=VERSIONS)


def each(kind):
    """A test for every name and what a version pinned for it."""
    found = {f"{v}-{item[0]}": item for v, pins in VERSIONS.items() for item in pins[kind].items()}
    return pytest.mark.parametrize(("name", "pinned"), found.values(), ids=found)


def assert_takes_the_same_calls(function, pinned):
    """A pin is "NAME KIND", then the default if there was one. New parameters must be optional."""
    now = dict(inspect.signature(function).parameters)
    order = list(now)
    for place, (name, kind, *default) in enumerate(pin.split(" ", 2) for pin in pinned):
        parameter = now.pop(name)
        assert parameter.kind.name in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or order[place] == name
        if default:
            assert parameter.default is not parameter.empty, name
            if name == "schemes":  # A law may gain schemes.
                assert set(ast.literal_eval(default[0])) <= set(parameter.default)
            else:
                assert default[0] in ("...", repr(parameter.default)), name
    assert [name for name, new in now.items() if new.default is new.empty] == []


@each_version
def test_names_and_errors(pins):
    assert set(pins["names"]) <= set(mpi_traffic.__all__)
    assert all(callable(getattr(mpi_traffic, name)) for name in pins["names"])
    assert issubclass(mpi_traffic.InputError, mpi_traffic.TrafficError)
    assert issubclass(mpi_traffic.StoppedEarly, mpi_traffic.TrafficError)
    assert importlib.util.find_spec("mpi_traffic.run")
    assert importlib.util.find_spec("mpi_traffic.__main__")


@pytest.mark.parametrize("line", IMPORTS_OF_THE_MANUAL)
def test_imports(line):
    exec(line, {})


@each("signatures")
def test_signatures(name, pinned):
    function = {"Rule": Rule, "ScalarLaw": ScalarLaw}.get(name) or getattr(mpi_traffic, name)
    assert_takes_the_same_calls(function, pinned)


@each_version
def test_a_case_has_its_attributes(pins):
    case = load_case("figure3a")
    assert [name for name in pins["case_attributes"] if not hasattr(case, name)] == []
    assert_takes_the_same_calls(Case, pins["case_fields"])
    for name, pinned in pins["case_methods"].items():
        assert_takes_the_same_calls(getattr(Case, name), pinned)


def test_the_attributes_of_a_case_mean_the_same():
    case = load_case("figure3a", {"model.speed": "1 - rho"})
    assert (case.state, case.parameter, case.rule.parameter) == ("speed", 0.5, "a")
    assert (case.mass, case.vehicle_mass, case.road.length) == pytest.approx((1, 1e-6, 2))
    assert (case.particle_grid.cells, case.output_grid.cells, case.grid(0.5).cells) == (200, 200, 4)
    assert case.initial_data.density.tolist() == [0.8, 0.2]
    assert case.initial_slices(case.grid(0.5)).mass == pytest.approx([0.4, 0.4, 0.1, 0.1])
    assert case.output_times(after=0.75).tolist() == [0.8, 0.9, 1]
    assert case.look_ahead.first_moment == pytest.approx(0.01**2 / 6)
    rho = np.array([0.25])
    g, speed = case.scalar_formulas(case.macro[0])
    assert g.at(rho) == 0.25
    assert speed.at(rho) == case.speed_formula.at(rho) == case.state_functions["V"].at(rho) == 0.75
    assert load_case(case.to_dict()).identity == case.identity
    second_order = load_case("large-eta")
    assert second_order.pressure_slope(second_order.macro[0]) == pytest.approx(0.5)


def test_the_attributes_of_a_real_road_mean_the_same():
    case = load_case(DATA / "released-1.1/ramps.toml")
    assert (case.units.flow, case.parameters) == ("veh/h", {"free": 100, "jam": 240})
    assert (case.upstream.flow, case.downstream.density) == ("1800 + 20*t", 0)
    assert [(ramp.start, ramp.share) for ramp in case.ramp] == [(200, 0.2), (600, None)]
    assert (case.macro[2].relaxation, case.output.detectors) == (5, (450, 850))
    assert (case.scales.time, case.scales.speed, case.mass) == pytest.approx((0.036, 100, 20))
    assert case.has_meetings and case.has_speed_law and case.follows_speed_law and case.needs_state
    assert load_case(case.to_dict()).identity == case.identity
    measured = load_case(DATA / "released-1.1/measured.toml")
    assert (measured.measured.direction, measured.time.end) == ("rising", 240)
    assert measured.measurements.t.tolist() == list(range(0, 241, 20))
    assert not (measured.has_meetings or measured.needs_state)


@each("commands")
def test_commands_and_flags(name, pinned):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[name]._actions
    offered = {word for action in actions for word in action.option_strings or [action.dest]}
    assert set(pinned) <= offered
    assert {action.dest for action in actions if action.required} <= set(pinned)


@each_version
def test_keys_and_models(pins):
    for table, pinned in pins["keys"].items():
        now = {key: field.name for key, field in tables.keys_of(tables.TABLES[table]).items()}
        now |= {key: key for law in LAWS.values() for key in law.options if table == "macro"}
        assert pinned.items() <= now.items()
    assert set(pins["rules"]) <= set(RULES) and set(pins["laws"]) <= set(LAWS)
    for name, schemes in pins.get("schemes", {}).items():
        assert set(schemes) <= set(LAWS[name].schemes)


@pytest.mark.parametrize("name", PINS["fingerprints"])
def test_a_bundled_case_keeps_its_identity(name):
    """The fingerprint is a hash of the identity and the end time."""
    assert with_first_defaults(load_case(name)).fingerprint == PINS["fingerprints"][name]


def test_a_bundled_case_keeps_the_identity_that_it_had_in_version_1_1():
    """Where its text has changed since, the released one is kept for the runs that it began."""
    pinned = VERSIONS["1.1.0"]["fingerprints"]
    assert {name: with_earlier_text(load_case(name)).fingerprint for name in pinned} == pinned


@pytest.mark.parametrize("name", ["roadworks", "on-ramp", "traffic-light"])
def test_settings_reach_the_released_text_of_a_case(name):
    settings = {"upstream.flow": 900, "macro.dx": 25, "particles": None, "output.detectors": None}
    released = load_case(EARLIER / f"{name}.toml", settings)
    assert with_earlier_text(load_case(name, settings)).identity == released.identity
    assert load_case(name, settings).identity != released.identity


@pytest.mark.long
def test_a_run_of_a_bundled_case_goes_on_with_the_text_that_it_began_with(command):
    coarse = ["--no-plot", "--set=particles.count=500", '--set=macro=[{model = "lwr", dx = 100}]']
    command("run", EARLIER / "on-ramp.toml", *coarse, "--set=time.end=20")
    resumed = ["run", "on-ramp", *coarse, "--resume", "--set=time.end=40"]
    refusal = command(*resumed, "--set=particles.seed=2", status=2)
    assert "particles.seed = 2 differs" in refusal
    printed = command(*resumed)
    assert "resuming from t = 20" in printed and "the on-ramp of version 1.1.0" in printed
    assert "queue" not in open_result("results/on-ramp.h5").attrs["case"]
    assert "already finished" in command(*resumed)


@each("members")
def test_a_sweep_finds_its_members_again(name, pinned):
    assert [task.result.name for task in plan_sweep(name, {}, None).tasks] == pinned


@pytest.mark.campaign("kinetic")
@pytest.mark.parametrize("name", PINS["final_densities"])
def test_an_unfinished_checkpoint_resumes(command, name):
    for path in RELEASED.glob(f"{name}.*"):
        shutil.copy(path, ".")
    stopped = Checkpoint(RELEASED / f"{name}.checkpoint.h5").time
    assert 0.1 < stopped < 0.3
    printed = command("run", f"{name}.toml", "--resume", "--no-plot")
    assert f"resuming from t = {stopped:.4g}" in printed
    result = open_result(f"{name}.h5")
    assert result["time"].values.tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    assert [group for group, _ in solutions(result)] == list(PINS["final_densities"][name])
    for group, data in solutions(result):
        density, released = data["density"].values, PINS["final_densities"][name][group]
        np.testing.assert_allclose(density.mean(axis=1), 0.5)
        # It ends where that version ended. A scheme may be mended, so not to the last digit.
        assert np.abs(density[-1] - released).mean() < 0.2 * np.abs(density[1] - released).mean()


def test_a_macro_table_has_its_released_attributes_and_no_others():
    (table,) = load_case("figure3a", {"macro": [{"model": "lwr"}]}).macro
    assert (table.is_kinetic, table.has_pressure_formula, table.tau) == (False, False, None)
    assert not hasattr(table, "presure")
