"""Follows each tutorial word for word, and holds it to the output and the pictures that it shows.

A block of TOML or Python is saved, or added to a file, as the words before it say. A block of `sh`
is run. The lines of a `text` block must be among those just printed, in order. The title of a
picture is the file that it is a copy of. TUTORIAL_ENV names another environment to follow them in.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import PATIENCE_SECONDS

PAGES = sorted((Path(__file__).resolve().parent.parent / "docs/tutorials").glob("*.md"))
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
TOLERANCE = 0.1  # Another processor may round differently, and a search then takes another path.


def shows(shown, printed):
    """Are these the same words, with nearly the same numbers? `…` stands for any text."""
    pattern = ".*".join(
        f"({NUMBER})".join(map(re.escape, re.split(NUMBER, part)))
        for part in " ".join(shown.split()).split("…")
    )
    found = re.fullmatch(pattern, " ".join(printed.split()))
    return bool(found) and all(
        float(ours.replace(",", "")) == pytest.approx(float(theirs.replace(",", "")), rel=TOLERANCE)
        for ours, theirs in zip(re.findall(NUMBER, shown), found.groups(), strict=True)
    )


def test_a_listing_may_differ_only_a_little():
    assert shows("delay  1,000 of 2.5 …", "delay 990.5 of 2.6 hours")
    assert not shows("delay 1,000 of 2.5 …", "delay 800 of 2.5 hours")
    assert not shows("delay 1,000", "delay 1,000 hours")


def run(commands):
    folder = Path(os.environ.get("TUTORIAL_ENV", sys.prefix), "bin")
    return subprocess.run(
        ["bash", "-e", "-c", commands],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"},
        timeout=PATIENCE_SECONDS,
    )


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_word_for_word(page):
    text = page.read_text("utf-8")
    blocks = re.findall(r"(.*?)^```(\w+)\n(.*?)^```$", text, re.S | re.M)
    assert [kind for _, kind, _ in blocks].count("sh") >= 3
    for (words, kind, block), (_, _, following) in zip(blocks, [*blocks[1:], "   "], strict=True):
        if kind == "sh":
            ran = run(block)
            assert ran.returncode == (2 if following.startswith("error:") else 0), ran.stdout
        elif kind == "text":
            printed = iter(ran.stdout.splitlines())
            for line in block.splitlines():
                assert any(shows(line, other) for other in printed), f"{line}\n\n{ran.stdout}"
        else:
            ((verb, name),) = re.findall(r"(Save this as|Add this to the end of)\s`(.*?)`", words)
            with Path(name).open("x" if verb.startswith("Save") else "a", encoding="utf-8") as file:
                file.write(block)
    pictures = re.findall(r'\.png "(.*?)"\)', text)
    assert pictures and [name for name in pictures if not Path(name).is_file()] == []
