"""A tiny run of every benchmark, by the convention in benchmarks/common.py."""

import os
import re
import subprocess

import before
import pytest
from common import RUN

SOURCES = {path: path.read_text("utf-8") for path in sorted(before.ROOT.glob("benchmarks/*.py"))}
SCRIPTS = [path for path, text in SOURCES.items() if '__name__ == "__main__"' in text]


def test_every_file_is_run_or_imported():
    imported = re.findall(r"^(?:import|from) (\w+)", "".join(SOURCES.values()), re.M)
    assert [path for path in SOURCES if path not in SCRIPTS and path.stem not in imported] == []
    assert [path for path in SCRIPTS if not re.search(r"sized\(|TINY", SOURCES[path])] == []


@pytest.mark.long
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_tiny_run(script):
    find = ["git", "cat-file", "-e", before.COMMIT]
    if "import before" in SOURCES[script] and subprocess.call(find, cwd=before.ROOT):
        pytest.skip("this copy of the project lacks the history")
    launch = re.search(r"\./run (-n \d+ )?python", SOURCES[script])[1] or ""
    ran = subprocess.run(
        [RUN, *launch.split(), "python", script],
        capture_output=True,
        text=True,
        env=os.environ | {"BENCHMARK_TINY": "1"},
    )
    assert ran.returncode == 0 and ran.stdout.strip(), ran.stdout + ran.stderr
