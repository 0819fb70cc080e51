"""Any text is either read or refused with an InputError. Warnings count as failures.

Long repetitive texts find what takes more than linear time: they would run into the timeout.
"""

import contextlib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_traffic import InputError, load_case
from mpi_traffic.case import document, tables, values
from mpi_traffic.formulas.formula import FUNCTIONS, parse_formula
from mpi_traffic.measurements.profile import read_profile

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.timeout(60)]

READERS = {
    f"{table}.{key}": field.metadata["reader"]
    for table, kind in tables.TABLES.items()
    for key, field in tables.keys_of(kind).items()
}
CASE = document.bundled_cases()["figure3a"].read_text(encoding="utf-8")
PROFILE = "x (m),density,speed\n10,20.5,90\n20,60,45.5\n50,40,70\n"


def words(vocabulary, most):
    pieces = st.sampled_from(vocabulary) | st.characters()
    return st.lists(pieces, max_size=most).map("".join)


def damaged(text, vocabulary):
    """The text in UTF-8, with a short stretch replaced by words or by any bytes."""
    data = text.encode()
    noise = st.binary(max_size=6) | words(vocabulary, 6).map(lambda w: w.encode(errors="replace"))
    return st.builds(
        lambda first, length, noise: data[:first] + noise + data[first + length :],
        st.integers(0, len(data)),
        st.integers(0, 12),
        noise,
    )


EXTREMES = ["0", "1", "0.5", "1e308", "1e-320", "1e99", "9" * 400, "inf", "nan"]
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "rho", "pi", *EXTREMES]),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from([*"+-*/<^", "**", ">="]), part)
        | st.builds("{}({})".format, st.sampled_from([*FUNCTIONS]), part)
        | st.builds("{}({}, {})".format, st.sampled_from([*FUNCTIONS]), part, part)
    ),
    max_leaves=6,
)
FORMULAS = ARITHMETIC | words([*FUNCTIONS, *"x()+-*/<,. ²ρ", *EXTREMES], 12)
SCALARS = st.one_of(
    st.floats(),
    st.integers(),
    st.sampled_from([1e-99, 1e-6, 0.5, 2, 1e99, 10**400]),
    st.booleans(),
    st.dates() | st.times(),
    FORMULAS,
    words([*"019:-. hms~/", "min"], 8),
)
VALUES = SCALARS | st.recursive(
    SCALARS, lambda part: st.lists(part, max_size=3) | st.dictionaries(st.text(), part, max_size=2)
)


@contextlib.contextmanager
def read_or_refused():
    try:
        yield
    except InputError as error:
        assert 0 < len(str(error)) < 2000


def load_text(data):
    Path("c.toml").write_bytes(data)
    with read_or_refused():
        case = load_case("c.toml")
        assert case.fingerprint and case.to_toml()


def load_table(data):
    Path("p.csv").write_bytes(data)
    with read_or_refused():
        columns = read_profile(Path("p.csv"), {"density": 100, "speed": 100}).columns
        assert all(np.isfinite(column).all() and column.min() >= 0 for column in columns.values())


@settings(max_examples=300)
@given(FORMULAS)
def test_any_formula(text):
    with read_or_refused():
        assert parse_formula(text, ("x", "rho")).at([-1.0, 0.0, 2.0], 0.5).shape == (3,)


@settings(max_examples=60)
@given(VALUES)
def test_any_value_of_any_key(value):
    for key, reader in READERS.items():
        with read_or_refused():
            once = values.read(key, value, reader)
            assert values.read(key, once, reader) == once


@settings(max_examples=200)
@given(
    st.sampled_from(["figure3a", "figure6b", "figure10", "assisted"]),
    st.dictionaries(st.sampled_from([*READERS, *tables.TABLES]), VALUES, max_size=2),
)
def test_any_settings(name, changes):
    with read_or_refused():
        assert tomli_w.dumps(load_case(name, changes).to_dict())


@pytest.mark.long
@settings(max_examples=200)
@given(damaged(CASE, [*"[]{}=.,\"'#\n\\", "macro", "sweep", *EXTREMES]))
def test_any_damage_to_a_case(data):
    load_text(data)


@pytest.mark.long
@settings(max_examples=200)
@given(damaged(PROFILE, [*",;\t| \n\"'#%()[].-e", "#N/A", "x", "density", *EXTREMES]))
def test_any_damage_to_a_profile(data):
    load_table(data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1_000_000", "0x" + "f" * 5000, "a number is too large"),
        ('"optimal-speed"', "[0b" + "1" * 20_000 + "]", "a number is too large"),
        ("1_000_000", "[" * 400 + "]" * 400, "nest more than 20 deep"),
        ("1_000_000", "{a=" * 5000 + "1" + "}" * 5000, "nest more than 20 deep"),
        ("count", "a." * 400_000 + "a", "nest more than 20 deep"),
        ("1_000_000", "{" + '"a" . ' * 100_000 + "a = 1}", "nest more than 20 deep"),
        ("count", "a" * 900_000, "is not a known key"),
    ],
    ids=lambda text: text[:12],
)
def test_toml_far_beyond_any_case_is_refused_in_a_few_words(old, new, message):
    Path("c.toml").write_text(CASE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message) as refusal:
        load_case("c.toml")
    assert len(str(refusal.value)) < 400


@pytest.mark.campaign("a.")
@pytest.mark.parametrize(
    "piece", [*"19 ([{\"'#.,-", "1 ", "1s", "1:", "a.", "a/", "( ", "x,", "\n"]
)
def test_long_repetitions(piece):
    text = piece * (90_000 // len(piece))
    for key, reader in READERS.items():
        with read_or_refused():
            values.read(key, document.parse_setting(f"{key}={text}?")[1], reader)
    for template in ("{}\n" + CASE, CASE + "\n{} = 1", CASE + "\n[{}b]", CASE + "\nkey = {}"):
        load_text(template.replace("{}", text).encode())
    for template in ("{}\n" + PROFILE, PROFILE + "{}", PROFILE + "#{},1,1", PROFILE + "1,{}?,1"):
        load_table(template.replace("{}", text).encode())


@pytest.mark.parametrize(
    "settings",
    [{"initial.density": 1e308}, {"parameters.profile": {"t": [0, 1e308], "value": 1}}],
)
def test_a_huge_number_is_refused_before_it_overflows(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        load_case("trucks", settings)
