from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_traffic import InputError, limits, load_case, simulate
from mpi_traffic.measurements.profile import read_profile

CLEAN = "x,density,speed\n10,20.5,90\n20,60,45.5\n50,40,70\n"
SCALES = {"density": 100, "speed": 100}
EXPECTED = {"x": [0, 0.25, 1], "density": [0.205, 0.6, 0.4], "speed": [0.9, 0.455, 0.7]}
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Straße 1, Süd\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x,density,speed\n10,"20,5",90\n20,60,"45,5"\n50,40,70',
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "title and comments": "Density and speed along x\n# by loop, 2024\n\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "units": CLEAN.replace("x,density,speed", "X (m),Density [veh/km],SPEED_km_h"),
    "units and spaces": CLEAN.replace("density", "density (veh / km)").replace(",", " "),
    "numbered names": CLEAN.replace("x,density,speed", "# [1] x [2]density [3] v").replace(
        ",", " "
    ),
    "a row of units": CLEAN.replace("speed\n", "speed\nm,veh/km,km/h\n"),
    "other columns": "id,speed,note,x,density\n1,90,a,10,20.5\n2,45.5,,20,60\n3,70,c,50,40\n",
    "index column": ",x,density,speed\n0,10,20.5,90\n1,20,60,45.5\n2,50,40,70\n",
    "unsorted, empty rows": "x,density,speed\n50,40,70\n\n,,\n,\xa0,\n10,20.5,90\n20,60,45.5\n\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
}


def read(content):
    Path("p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {k: v.tolist() for k, v in read_profile(Path("p.csv"), SCALES).columns.items()}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(form):
    assert read(FORMS[form]) == read(CLEAN) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("60", "", "line 3: density is missing"),
        ("60", "NaN", "line 3: density 'NaN' is not a plain number"),
        ("50,", "10,", "line 4: x = 10 repeats line 2"),
        ("90", "130", "line 2: speed 130 is above the scale 100; set initial.speed_scale"),
        ("40", "-1", "line 4: density -1 is negative"),
        ("45.5", "45,5", "line 3: 4 values under 3 column names"),
        ("45.5", '"1,045"', "line 3: speed '1,045' has ','"),
        ("speed", "rho", "line 1: two columns could be density"),
        ("x,density,speed\n", "", "line 1: no header"),
        ("20,60,45.5\n50,40,70\n", "", "line 1: fewer than two rows"),
    ],
)
def test_what_is_ambiguous_is_refused_with_file_line_and_cause(old, new, message):
    with pytest.raises(InputError) as refusal:
        read(CLEAN.replace(old, new))
    assert f"p.csv, {message}" in str(refusal.value)


def test_a_file_above_the_limit_is_refused():
    with pytest.raises(InputError, match="larger than 20 MB"):
        read(b"x" * (limits.PROFILE_FILE_BYTES + 1))


@given(
    st.dictionaries(st.integers(-999, 999), st.floats(0, 100), min_size=2, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t,", " .", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_any_table_gives_its_own_numbers(table, marks, encoding, line_end, mirrored):
    rows = [("X", "Density"), *((str(x), repr(rho)) for x, rho in table.items())]
    lines = [marks[0].join(row[:: -1 if mirrored else 1]).replace(".", marks[1]) for row in rows]
    found = read(line_end.join(lines).encode(encoding))
    assert found["density"] == [table[x] / 100 for x in sorted(table)]


@pytest.mark.long
@settings(max_examples=300)
@given(st.binary(max_size=9) | st.text("\n,;.\"' \t#-e09x", max_size=9).map(str.encode), st.data())
def test_any_damage_gives_a_usable_profile_or_a_refusal(noise, data):
    first = data.draw(st.integers(0, len(CLEAN)))
    stop = data.draw(st.integers(first, len(CLEAN)))
    try:
        found = read(CLEAN[:first].encode() + noise + CLEAN[stop:].encode())
    except InputError as error:
        assert "p.csv" in str(error)
    else:
        assert (np.diff(found["x"]) >= 0).all() and (found["x"][0], found["x"][-1]) == (0, 1)
        assert np.isfinite(found["density"]).all() and min(found["density"]) >= 0


def test_the_bundled_example_can_be_copied_or_pointed_at_another_file(command):
    Path("copy.toml").write_text(command("cases", "measured"))
    assert load_case("copy.toml").identity == load_case("measured").identity
    Path("p.csv").write_text(CLEAN)
    assert load_case("measured", {"initial.file": "p.csv"}).initial.file == str(
        Path.cwd() / "p.csv"
    )


def test_a_profile_beside_its_case_is_mapped_onto_the_road():
    Path("study").mkdir()
    Path("study/p.csv").write_text(CLEAN)
    Path("study/c.toml").write_text(
        'initial = {file = "p.csv", density_scale = 100, speed_scale = 100}\n'
        'macro = [{model = "arz", pressure = 0.5, dx = 0.01}]\ntime = {end = 0.01}'
    )
    start = simulate(load_case("study/c.toml"))["macro/arz"].isel(time=0)
    for field in ("density", "speed"):
        expected = np.interp((start["x"] + 1) / 2, EXPECTED["x"], EXPECTED[field])
        np.testing.assert_allclose(start[field], expected, atol=1e-4)


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize(
    "value",
    ["#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#NV", "#BEZUG!", "#¡REF!", "#Н/Д", "#n/a", "#####"],
)
def test_an_error_value_at_the_start_of_a_row_is_no_comment(value, delimiter):
    for line, start in ((2, "10,"), (3, "20,")):
        with pytest.raises(InputError) as refusal:
            read(CLEAN.replace(start, f"{value},").replace(",", delimiter))
        assert f"line {line}: x {value!r} is not a plain number" in str(refusal.value)


def test_an_error_value_in_a_column_that_is_not_read_loses_no_row():
    assert read("id,x,density,speed\n1,10,20.5,90\n#N/A,20,60,45.5\n3,50,40,70\n") == EXPECTED


@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize(
    "comment", ["#30,1,2", "# 30,1,2", "#TODO", "#really?", "#####", "### part 2", "% 1,2", "# N/A"]
)
def test_comments_and_rows_that_are_commented_out_stay_so(comment, delimiter):
    assert read(CLEAN.replace("20,", f"{comment}\n20,").replace(",", delimiter)) == EXPECTED


def test_a_mark_that_may_separate_thousands_gets_a_notice():
    for text, count in (("x;density\n500;2\n1,500;3", 1), ("x;density\n500;2,5\n1,500;3", 0)):
        Path("p.csv").write_text(text)
        notices = read_profile(Path("p.csv"), SCALES).notices
        assert ["line 3: x '1,500' is read as a decimal" in n for n in notices] == [True] * count
