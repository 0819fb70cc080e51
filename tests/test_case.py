import tomllib
from pathlib import Path

import pytest
from support import small_words

from mpi_traffic import load_case
from mpi_traffic.case.document import bundled_cases
from mpi_traffic.simulation.plan import make_plan

CLEAN = bundled_cases()["figure3a"].read_text().replace("a = 0.5", 'a = 0.5\nspeed = "1 - rho**2"')
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("# Straße\n" + CLEAN).encode("cp1252"),
    "capitals": CLEAN.replace("[model]", "[Model]").replace("optimal-speed", "Optimal_Speed"),
    "count as a float": CLEAN.replace("1_000_000", "1e6"),
    "quoted numbers": CLEAN.replace("1e-3", '"1e-3"').replace("[0.8, 0.2]", '["0.8", "0.2"]'),
    "curly quotes": CLEAN.replace('"optimal-speed"', "“optimal-speed”"),
}
REFUSALS = [
    ({"model.epsilom": 1}, "model.epsilom = 1 is not a known key; did you mean epsilon?"),
    ({"model.eps": 1}, "did you mean epsilon?"),
    ({"model.eta": 1}, "model.eta = 1 is not a known key; move it to [kernel]"),
    ({"modle.a": 1}, "did you mean model?"),
    ({"model.kind": "optimal"}, "model.kind = 'optimal' is not known"),
    ({"model.a": 1.5}, "model.a = 1.5 is too large for optimal-speed; make it at most 1"),
    ({"model.epsilon": 0}, "model.epsilon = 0 is not positive"),
    ({"model.epsilon": "nan"}, "model.epsilon = nan is not a finite number"),
    ({"model.epsilon": 1e-30}, "model.epsilon = 1e-30 needs more than 1e+10 steps"),
    ({"model.speed": "2 - rho"}, "model.speed = '2 - rho' gives 2 at rho = 0; keep it within"),
    ({"model.speed": "exit()"}, "model.speed = 'exit()' is not plain arithmetic"),
    ({"model.speed": "1 - s"}, "uses the unknown name 's'"),
    ({"kernel.shape": "y - eta"}, "kernel.shape = 'y - eta' gives -0.01 at y = 0"),
    ({"kernel.eta": 3}, "kernel.eta = 3.0 exceeds the road"),
    ({"initial.density": [0.8]}, "initial.density = [0.8] has 1 values"),
    ({"initial.density": [0.8, -0.2]}, "initial.density = [0.8, -0.2] gives -0.2"),
    ({"initial.density": 0}, "leaves the road empty"),
    ({"initial.spread": 0.45}, "initial.spread = 0.45 gives a speed of 1.05"),
    ({"initial.breaks": [2]}, "initial.breaks = [2.0] do not cut the road"),
    ({"initial.file": "absent.csv"}, "absent.csv does not exist"),
    ({"particles.count": 1.5}, "particles.count = 1.5 is out of range"),
    ({"particles.dx": 0.02}, "particles.dx = 0.02 must be at most kernel.eta = 0.01"),
    ({"macro.dx": 1e-9}, "macro.dx = 1e-09 makes more than 1,000,000 cells"),
    ({"macro.nonlocal-speed.g": "sqrt(rho)"}, "macro.g = 'sqrt(rho)' jumps or has an infinite"),
    ({"macro.scheme": "split"}, "macro.scheme = 'split' is not available for nonlocal-flux"),
    ({"output.every": 1e-9}, "output.every = 1e-09 makes more than 10,000 snapshots"),
    ({"output.file": "/dev/null/r.h5"}, "output.file = '/dev/null/r.h5' lies in /dev/null"),
    ({"checkpoint.every": "soon"}, "checkpoint.every = 'soon' is not a duration"),
]


def loaded(content):
    Path("c.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case("c.toml")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_case(form):
    assert loaded(FORMS[form]) == loaded(CLEAN)


def test_a_caret_is_a_power():
    assert loaded(CLEAN.replace("**", "^")).speed_formula.at(0.5) == 0.75


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_case_can_run_and_its_resolved_form_is_the_same_case(name):
    case = load_case(name)
    assert make_plan(case, ranks=64).work > 0
    assert load_case(tomllib.loads(case.to_toml())).identity == case.identity


@pytest.mark.parametrize(("settings", "message"), REFUSALS, ids=lambda given: str(given)[:30])
def test_bad_input_gets_one_line_and_leaves_nothing(command, settings, message):
    printed = command("run", *small_words(settings), status=2)
    assert message in printed and printed.count("\n") == 1
    assert not list(Path().iterdir())


def test_more_vehicles_than_memory(command, monkeypatch):
    monkeypatch.setattr("mpi_traffic.simulation.plan.available_memory", lambda: 8e9)
    printed = command("run", *small_words({"particles.count": 10**9}), status=2)
    assert "particles.count = 1000000000 needs 24" in printed and "8 GB free" in printed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[model]\nkind = headway", "line 2"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08\0\x04", "not a text file"),
        (b"#" * 1_000_001, "larger than 1 MB"),
        (b"", "time.end is missing"),
    ],
    ids=["unquoted", "binary", "huge", "empty"],
)
def test_a_file_that_is_no_case(command, content, message):
    Path("c.toml").write_bytes(content)
    assert message in command("run", "c.toml", status=2)


def test_a_missing_case(command):
    assert "absent.toml is neither a file nor" in command("run", "absent.toml", status=2)
    assert "did you mean figure3" in command("run", "figure3", status=2)


@pytest.mark.parametrize(
    ("kind", "sampling", "expected"),
    [
        ("optimal-speed", "cell", [("nonlocal-flux", None), ("nonlocal-speed", None)]),
        ("optimal-speed", "kinetic", [("nonlocal-flux", None)]),
        ("follow-the-leader", "cell", [("arz", "paper"), ("arz-cell", None)]),
        ("follow-the-leader", "kinetic", [("arz", "scaled"), ("arz-nonlocal", "scaled")]),
    ],
)
def test_default_comparisons(kind, sampling, expected):
    settings = {"model.kind": kind, "model.lambda": 0.5, "particles.sampling": sampling}
    assert [(m.model, m.pressure) for m in load_case("figure3a", settings).macro] == expected


@pytest.mark.parametrize(
    ("name", "slope"),
    [
        ("figure6a", 0.5 * 0.01**2 / 12),
        ("figure8a", 0.01**2 / 12),
        ("pressure-speed", 0.5),
        ("pressure-headway", 0.25),
    ],
)
def test_pressure_slopes(name, slope):
    case = load_case(name)
    assert case.pressure_slope(case.macro[0]) == pytest.approx(slope, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "seconds"), [("10min", 600), ("1h 30min", 5400), ("23:50:00", 85800), (90, 90)]
)
def test_durations(text, seconds):
    assert load_case("figure3a", {"checkpoint.wall_time": text}).checkpoint.wall_time == seconds


def test_a_case_written_out_keeps_the_speed_at_its_entrance():
    case = load_case("figure6a", {"road.ends": "open", "upstream.density": 0.3})
    assert load_case(case.to_dict()).solved_road.upstream.at(0).state == 0.5


@pytest.mark.parametrize(
    ("words", "remedy"), [(["mine.toml"], "mpi-traffic run mine.toml"), (["-n", "2"], "mpiexec -n")]
)
def test_the_short_forms_of_the_script_get_their_remedy(command, words, remedy):
    assert remedy in command(*words, status=2)
