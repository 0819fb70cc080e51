"""A guess at a file's encoding is told once, and only where it can matter."""

from pathlib import Path

import pytest

from mpi_traffic import InputError, load_case

CASE = '[initial]\ndensity = 0.5\n[time]\nend = 1\n[[macro]]\nmodel = "lwr"\n'
WITH_PROFILE = CASE.replace("density = 0.5", 'file = "p.csv"')
WORDS = {"cp1251": "Модель", "cp1253": "Μοντέλο", "shift_jis": "モデル", "cp1250": "Łódź"}


def loaded(text, encoding):
    Path("c.toml").write_bytes(text.encode(encoding))
    return load_case("c.toml")


@pytest.mark.parametrize("encoding", WORDS)
def test_a_name_in_a_code_page_gets_one_notice_that_outlasts_settings(encoding):
    case = loaded(f'{CASE}name = "{WORDS[encoding]}"', encoding)
    (notice,) = case.notices
    assert "c.toml" in notice and "Windows-1252" in notice
    assert load_case(case, {"time.end": 2}).notices == (notice,)


@pytest.mark.parametrize("encoding", WORDS)
def test_a_comment_in_a_code_page_gets_none(encoding):
    assert loaded(f"# {WORDS[encoding]}\n{CASE}", encoding).notices == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_is_no_guess(encoding):
    case = loaded(f'{CASE}name = "Модель"', encoding)
    assert (case.macro[0].name, case.notices) == ("Модель", ())


@pytest.mark.parametrize(
    "text", [f'{CASE}[model]\nspeed = "1 - ρ"', f"{CASE}ρ = 1", WITH_PROFILE.replace("p.c", "ρ.c")]
)
def test_a_refusal_of_garbled_text_names_the_encoding(text):
    with pytest.raises(InputError, match="Windows-1252"):
        loaded(text, "cp1253")


def test_a_table_gets_the_notice_for_its_header_but_not_for_its_title():
    Path("p.csv").write_bytes("Трасса\nx,density\n0,0.1\n1,0.2".encode("cp1251"))
    Path("q.csv").write_bytes("x (км),density\n0,0.1\n1,0.2".encode("cp1251"))
    case = loaded(WITH_PROFILE, "ascii")
    assert case.notices == ()
    case = load_case(case, {"initial.file": "q.csv"})
    (notice,) = case.notices
    assert "q.csv" in notice and "Windows-1252" in notice
    assert load_case(case, {"time.end": 2}).notices == (notice,)
    assert load_case(case, {"initial.file": "p.csv"}).notices == ()


def test_a_table_whose_header_is_garbled_is_refused_with_the_encoding():
    Path("p.csv").write_bytes("x,ρ\n0,0.1\n1,0.2".encode("cp1253"))
    with pytest.raises(InputError, match=r"no header .* Windows-1252"):
        loaded(WITH_PROFILE, "ascii")
