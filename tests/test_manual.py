"""The manual keeps up with the code."""

import argparse
import re
import tomllib
from pathlib import Path

import pytest

import mpi_traffic
from mpi_traffic import load_case
from mpi_traffic.case import tables
from mpi_traffic.cli.arguments import build_parser
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.rules import RULES
from mpi_traffic.studies.fit import table
from mpi_traffic.studies.optimise import candidates

ROOT = Path(__file__).resolve().parent.parent
PAGES = {p: p.read_text("utf-8") for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}


def links(page):
    """Each as a file and an anchor."""
    found = re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)[^)]*\)", PAGES[page])
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def test_every_key_and_model_is_described():
    keys = [f"{name}.{key}" for name, kind in tables.TABLES.items() for key in tables.keys_of(kind)]
    keys += [f"macro.{key}" for law in LAWS.values() for key in law.options]
    assert [key for key in keys if f"`{key}`" not in PAGES[ROOT / "docs/case.md"]] == []
    assert [m for m in [*RULES, *LAWS] if f"`{m}`" not in PAGES[ROOT / "docs/models.md"]] == []


def test_the_example_case_loads():
    (text,) = re.findall(r"```toml\n(.*?)```", PAGES[ROOT / "docs/case.md"], re.S)
    assert load_case(tomllib.loads(text)).particles.count == 10**6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        prose = re.sub(r"```.*?```", "", PAGES.get(target, ""), flags=re.S)
        headings = re.findall(r"^#+ (.*)", prose.lower(), re.M)
        anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in anchors, target


def test_the_readme_leads_to_every_page_and_some_page_to_every_picture():
    assert set(PAGES) - {target for target, _ in links(ROOT / "README.md")} == {ROOT / "README.md"}
    assert set(ROOT.glob("docs/**/*.png")) <= {t for page in PAGES for t, _ in links(page)}


def test_every_command_and_option_is_described():
    page, parser = PAGES[ROOT / "docs/commands.md"], build_parser()
    (commands,) = (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    assert [name for name in commands if f"./run {name}" not in page] == ["run"]  # the default
    actions = [action for each in (parser, *commands.values()) for action in each._actions]
    options = {word for action in actions for word in action.option_strings} - {"-h"}
    assert options - set(re.findall(r"--[a-z-]+", page)) == set()


@pytest.mark.parametrize(
    ("page", "options"), [("fitting.md", table.Options), ("optimise.md", candidates.Options)]
)
def test_every_key_of_a_search_is_described(page, options):
    text = PAGES[ROOT / "docs" / page]
    assert [key for key in tables.keys_of(options) if f"`{key}`" not in text] == []


def test_every_public_name_is_described():
    described = re.findall(r"`(\w+)[`(]", PAGES[ROOT / "docs/python.md"])
    assert set(mpi_traffic.__all__) - {"__version__", *described} == set()


def test_the_table_of_layers_is_the_one_that_is_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = PAGES[ROOT / "docs/architecture.md"].split("| Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)", row.split("|")[1]) for row in layers.splitlines()[2:]]
    assert [" | ".join(row) for row in rows] == contracts["contracts"][0]["layers"]
