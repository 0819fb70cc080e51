"""The pieces of a report in Markdown, in which users' text stays text."""

import re
import urllib.parse
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.scores import with_unit
from mpi_traffic.arrays import Reals
from mpi_traffic.io import files
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.search.unknowns import Unknown, Values, in_words

# What Markdown would take for markup, or turn into a link.
MARKUP = re.compile(
    r"[\\`*_\[\]<>|#&~$@]|:(?=//)|(?<=www)\.|^[-+]|(?<=^\d)[.)](?!\d)", re.IGNORECASE
)


def write(path: Path, words: str) -> None:
    with files.writing_to(path):
        path.write_text(words, encoding="utf-8", errors="backslashreplace")


def text(words: object) -> str:
    return MARKUP.sub(r"\\\g<0>", " ".join(str(words).split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(given: object) -> str:
        if not isinstance(given, float):
            return text(given)
        return f"{given:,.0f}" if 1e4 <= abs(given) < 1e9 else f"{given:.4g}"

    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(cell, cells))} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {text(line)}" for line in lines)


def picture(figure: Figure, path: Path, caption: str) -> str:
    return f"![{caption}]({urllib.parse.quote(drawing.save(figure, path).name)})\n\n*{caption}.*"


def draw_along(
    panel: Axes, unknown: Unknown, case: Case, points: Mapping[str, Sequence[float]], spans: Reals
) -> None:
    """A parameter that varies, before and after, in the band of `spans` [value, low or high]."""
    assert unknown.varying
    lookup, in_x = unknown.varying.lookup, unknown.varying.variable == "x"
    ends = (case.road.start, case.road.end) if in_x else (0.0, case.time.end)
    places = np.array(
        [min(ends[0], lookup.places[0]), *lookup.places, max(ends[1], lookup.places[-1])]
    )
    style = "default" if lookup.is_linear else "steps-post"

    def line(numbers: Sequence[float] | Reals) -> Reals:
        return np.pad(np.asarray(numbers, float), 1, "edge")

    low, high = ([*map(unknown.bounds.value, side)] for side in spans[unknown.indices].T)
    step: Literal["post"] | None = None if lookup.is_linear else "post"
    shade = drawing.colour(0)
    panel.fill_between(
        places, line(low), line(high), step=step, color=shade, alpha=0.15, lw=0, label="as good"
    )
    for (label, numbers), colour, dashes in zip(
        points.items(), ("0.35", shade), ("--", "-"), strict=True
    ):
        panel.plot(places, line(numbers), dashes, drawstyle=style, color=colour, label=label)
    along = with_unit(case, unknown.varying.variable, "length" if in_x else "time")
    panel.set(xlabel=drawing.plain(along), ylabel=drawing.plain(unknown.key), xlim=ends)
    panel.grid(alpha=0.25)


def closing_lines(
    values: Mapping[str, Values],
    verdicts: Mapping[str, Sequence[str]],
    cases: Mapping[str, Path],
    folder: Path,
) -> Iterator[str]:
    """What the command prints last. The first three are by the name of the model."""
    for name, said in verdicts.items():
        yield f"{name}: {in_words(values[name])}"
        yield from (f"  {line}" for line in said)
    yield from (f"case: {path}" for path in cases.values())
    yield f"report: {folder / 'report.md'}"
