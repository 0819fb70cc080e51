"""The pictures and the report of `paper`, from its finished runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi_traffic.analysis import drawing
from mpi_traffic.analysis.export import write_csv
from mpi_traffic.io import files
from mpi_traffic.models.laws.arz_cell import LAW, ArzCell
from mpi_traffic.studies.paper.claims import CRITERIA, Verdict
from mpi_traffic.studies.paper.exhibits import EXHIBITS, label
from mpi_traffic.studies.paper.finished import Run

INTRODUCTION = (
    "Figures 1 to 11 are those of F. A. Chiarello and A. Tosin, *Macroscopic limits of non-local "
    "kinetic descriptions of vehicular traffic*, run from the printed formulas and algorithms. "
    "Experiments A to H, and their claims, are this project's."
)
QUICK = (
    "**This is a quick run.** With fewer vehicles the noise is higher, so it cannot tell apart "
    "all that the full run can."
)


def picture_path(folder: Path, key: str, suffix: str = "png") -> Path:
    return folder / f"{label(key).lower().replace(' ', '-')}.{suffix}"


def write_report(
    folder: Path, runs: Mapping[str, Sequence[Run]], chosen: Sequence[str], quick: bool
) -> list[str]:
    """Report on all exhibits in `runs`. Draws the chosen ones, and returns their lines to show."""
    verdicts = {key: EXHIBITS[key].judge(found) for key, found in runs.items()}
    text = ["# The paper, claim by claim", INTRODUCTION, CRITERIA, *([QUICK] if quick else [])]
    for key in chosen:
        figure = EXHIBITS[key].picture(runs[key])
        for suffix in ("png", "pdf"):
            drawing.save(figure, picture_path(folder, key, suffix))
    for key, found in verdicts.items():
        text += _section(key, runs[key], found, picture_path(folder, key).name)
    rows = [(label(key), *verdict) for key, found in verdicts.items() for verdict in found]
    write_csv(folder / "claims.csv", ["figure", "claim", "measured", "noise", "reproduced"], rows)
    with files.writing_to(folder / "report.md") as path:
        path.write_text("\n\n".join(text) + "\n", encoding="utf-8")
    shown = [row for row in rows if row[0] in map(label, chosen)]
    lines = [
        f"{name:<14}{_word(holds):<16}{claim}: {measured}" + (f"; noise {noise}" if noise else "")
        for name, claim, measured, noise, holds in shown
    ]
    tally = f"claims reproduced: {sum(bool(row[-1]) for row in shown)} of {len(shown)}"
    return ["", tally, *lines, "", f"report and pictures: {path}"]


def _word(holds: bool) -> str:
    return "reproduced" if holds else "NOT reproduced"


def _on_the_cell_limit(runs: Sequence[Run]) -> list[str]:
    distances, reasons = [], list[str]()
    for run in runs:
        assert run.cell_limit
        distances.append(f"{run.distance_to(run.cell_limit):.3f}")
        reasons += ArzCell(run.case, run.cell_limit.case.macro[0], LAW).obstacles()
    return [
        "`arz-cell` is this project's limit of Algorithm 2, and has no part in the verdicts.",
        f"The particles' L1 distance to it is {', '.join(distances)}.",
        *([f"They need not agree here: {'; '.join(dict.fromkeys(reasons))}."] if reasons else []),
    ]


def _section(key: str, runs: Sequence[Run], verdicts: list[Verdict], picture: str) -> list[str]:
    exhibit = EXHIBITS[key]
    table = ["| Claim | Measured | Noise | Verdict |", "|---|---|---|---|"]
    table += [f"| {v.claim} | {v.measured} | {v.noise} | {_word(v.holds)} |" for v in verdicts]
    cases = dict.fromkeys(variant.case for variant in exhibit.runs)
    notes = [f"Cases: {', '.join(cases)}."] if cases else []
    notes += [exhibit.rule] if exhibit.rule else []
    notes += _on_the_cell_limit(runs) if exhibit.with_cell_limit else []
    if exhibit.our_choice:
        notes.append(f"Chosen by this project, as the paper does not say: {exhibit.our_choice}.")
    heading = f"## {label(key)}: {exhibit.title}"
    return [heading, f"![{exhibit.title}]({picture})", " ".join(notes), "\n".join(table)]
