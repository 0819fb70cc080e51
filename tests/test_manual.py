"""The manual keeps up with the code."""

import re
import tomllib
from pathlib import Path

import pytest

from mpi_traffic import load_case
from mpi_traffic.case import tables
from mpi_traffic.models.laws import LAWS
from mpi_traffic.models.rules import RULES

ROOT = Path(__file__).resolve().parent.parent
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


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
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", PAGES.get(target, "").lower(), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]


def test_the_table_of_layers_is_the_one_that_is_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    table = PAGES[ROOT / "docs/architecture.md"].split("| Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)", row.split("|")[1]) for row in table.splitlines()[2:]]
    assert [" | ".join(row) for row in rows] == contracts["contracts"][0]["layers"]
