import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_traffic import InputError
from mpi_traffic.compiled import elementary
from mpi_traffic.compiled.binding import Compiled, Physics
from mpi_traffic.formulas.formula import parse_formula
from mpi_traffic.formulas.jumps import is_stepwise, jumps
from mpi_traffic.problem.state import speed_at_headway

PYTHON = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "min": min, "pi": math.pi}
FORMS = [f"({{0}} {sign} {{1}})" for sign in "+-*<>"]
FORMS += ["{0}/(1 + ({1})**2)", "-{0}", "sin({0})", "tanh({0})", "abs({0})", "min({0}, {1})"]


@st.composite
def arithmetic(draw, depth=3):
    if not depth or draw(st.integers(0, 4)) == 0:
        return draw(st.sampled_from(["x", "pi"]) | st.floats(0.1, 3).map(repr))
    return draw(st.sampled_from(FORMS)).format(*(draw(arithmetic(depth - 1)) for _ in range(2)))


@given(arithmetic(), st.floats(-2, 2))
def test_arithmetic_has_the_value_that_python_gives(text, x):
    expected = float(eval(text, PYTHON | {"x": x}))
    assert parse_formula(text, ("x",)).at(x) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=500)
@given(st.text() | st.text("x0123456789.e+-*/^()<>=, _[]:'") | st.text().map("sin({})".format))
def test_any_text_gives_numbers_or_a_refusal(text):
    try:
        formula = parse_formula(text, ("x",))
    except InputError as error:
        assert ";" in str(error)
    else:
        assert formula.at([0.0, 1.0]).shape == (2,)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('os')",
        "x.real",
        "[x][0]",
        "(lambda: 1)()",
        "x if x else 1",
        "(y := 1)",
        "'text'",
        "sin(x, x)",
        "sin(x=1)",
        "1j",
        "True",
        "9**9**9",
        "1/0",
        "",
        "-" * 60 + "x",
        "(" * 400 + "x" + ")" * 400,
        "x+" * 600 + "x",
    ],
)
def test_what_is_not_plain_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse_formula(text, ("x",))


@pytest.mark.parametrize("text", ["1 - rho^2", "1 − ρ²", "1-RHO**2", "1 -\n rho * rho"])
def test_spellings_from_papers_and_other_languages(text):
    assert parse_formula(text, ("rho",)).at(0.5) == 0.75


@pytest.mark.long
def test_compiled_formula_equals_the_interpreted_one():
    text = "where(x < 1, x**3 - sqrt(x), atan(-x)**2) + max(x, 1)**0.7 * exp(-x) / (0 < x <= 9)"
    formula = parse_formula(text + " + (x - 2) % k + floor(x)", ("x",), {"k": 0.7})
    compiled, points = Compiled(speed_at_headway, Physics(V=formula)), np.linspace(0.1, 3, 30)
    np.testing.assert_allclose([compiled(x) for x in points], formula.at(points), atol=1e-14)


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"])
def test_vectorisable_functions_match_the_c_library(name):
    function = getattr(elementary, name)
    compiled = numba.njit(lambda x: function(x))
    points = np.geomspace(1e-12, 300, 2000)
    points = points if name == "log" else np.concatenate([-points, [0], points])
    found = [compiled(x) for x in points]
    np.testing.assert_allclose(found, getattr(np, name)(points), rtol=4e-15, atol=1e-16)


def test_vectorisable_power_matches_the_c_library():
    compiled = numba.njit(lambda a, b: elementary.power(a, b))
    pairs = [(a, b) for a in (-2.0, 0.0, 1e-9, 0.3, 1.0, 70.0) for b in (-3.0, 0.0, 0.7, 2.0, 17.0)]
    with np.errstate(all="ignore"):
        expected = [np.power(a, b) for a, b in pairs]
    np.testing.assert_allclose([compiled(a, b) for a, b in pairs], expected, rtol=1e-13)


def test_formulas_of_one_shape_share_their_machine_code_but_not_their_numbers():
    texts = {"3*s**k + t": 2.0, "5*s**k + t": 0.5}
    parts = [Physics(V=parse_formula(text, ("s", "t"), {"k": k})) for text, k in texts.items()]
    first, second = (Compiled(speed_at_headway, part) for part in parts)
    parts[0].set_time(100)
    assert [first(4.0), second(4.0), first(4.0)] == pytest.approx([148, 10, 148])
    assert first.dispatcher is second.dispatcher


@pytest.mark.parametrize(
    ("text", "expected", "stepwise"),
    [
        ("x*(t > 30)", [30], True),
        ("t % 40 < 1e-9", [1e-9, 40, 40 + 1e-9, 80, 80 + 1e-9], True),
        ("where(sin(t/10) > 0, t, 1)", [0, 10 * math.pi, 20 * math.pi, 30 * math.pi], False),
        ("x < t", [], False),
    ],
)
def test_the_jumps_of_a_formula_in_time(text, expected, stepwise):
    formula = parse_formula(text, ("x", "t"))
    np.testing.assert_allclose(jumps(formula, "t", 0, 100), expected, rtol=1e-13, atol=1e-20)
    assert is_stepwise(formula, "t") == stepwise
