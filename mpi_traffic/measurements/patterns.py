"""File names with wildcards. {date} and {station} are wildcards that fill those columns."""

import glob
import itertools
import os
import re

from mpi_traffic import limits
from mpi_traffic.errors import InputError

WILDCARD = re.compile(r"(\*+|\{date\}|\{station\})")


def matches(pattern: str) -> dict[str, dict[str, str]]:
    """The files in order, each with what its name fills in. A plain name is its own match."""
    parts = WILDCARD.split(pattern)
    if len(parts) == 1 or os.path.lexists(pattern):
        return {pattern: {}}
    if len(parts) // 2 > limits.WILDCARDS:
        raise InputError(f"{pattern} has over {limits.WILDCARDS} wildcards; use fewer")
    found = glob.iglob("*".join(map(glob.escape, parts[::2])))  # noqa: PTH207 (it is absolute)
    paths = sorted(itertools.islice(found, limits.DETECTOR_FILES + 1))
    if len(paths) > limits.DETECTOR_FILES:
        raise InputError(f"{pattern} matches over {limits.DETECTOR_FILES:,} files; narrow it")
    groups = re.compile("([^/]*)".join(map(re.escape, parts[::2])))
    return {
        path: {w[1:-1]: text for w, text in zip(parts[1::2], fit.groups(), strict=True) if "{" in w}
        for path in paths
        # Excel keeps a lock file beside a workbook that is open.
        if (fit := groups.fullmatch(path)) and "/~$" not in f"/{path}"
    }
