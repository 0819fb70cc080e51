"""The commands and their options."""

import argparse
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NoReturn

import mpi_traffic
from mpi_traffic.analysis import PICTURE_FORMATS
from mpi_traffic.errors import InputError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(arguments: Sequence[str] | None, commands: Collection[str]) -> argparse.Namespace:
    """With a remedy for the two short forms that `./run` takes and the package does not."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    if words[:1] == ["-n"]:
        raise InputError("-n belongs to the launcher; write mpiexec -n RANKS mpi-traffic run CASE")
    if words and words[0] not in commands and not words[0].startswith("-"):
        word = shlex.quote(words[0])
        raise InputError(
            f"{word} is not a command ({', '.join(sorted(commands))}); "
            f"if it is a case, write mpi-traffic run {word}"
        )
    return build_parser().parse_args(words)


def build_parser() -> Parser:
    parser = Parser(prog="mpi-traffic", description=mpi_traffic.__doc__.splitlines()[0])
    parser.add_argument("--version", action="version", version=mpi_traffic.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a new option must not break a command line that works today.
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "Run a case.")
    _add_case(run)
    run.add_argument("--output", metavar="FILE", help="the result (default: results/CASE.h5)")
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    run.add_argument("--overwrite", action="store_true", help="do not keep an earlier result")
    run.add_argument("--no-plot", action="store_true", help="do not draw the final profiles")

    cases = command("cases", "List the bundled cases, or print one to start from.")
    cases.add_argument("name", nargs="?", metavar="NAME")

    check = command("check", "Name the MPI library and HDF5 mode; validate and size a case.")
    _add_case(check, optional=True)
    check.add_argument("--output", metavar="FILE", help="as for run")

    plot = command("plot", "Draw profiles, space-time and fundamental diagrams, and more.")
    plot.add_argument("result", type=Path, metavar="RESULT")
    _add_directory(plot, "beside the result; a name ending in .png, .pdf or .svg is a file")
    plot.add_argument("--format", type=str.lower, choices=PICTURE_FORMATS, default="png")
    plot.add_argument("--time", type=float, help="the snapshot nearest to this (default: the last)")
    plot.add_argument("--animate", action="store_true", help="also write the profiles as a GIF")

    export = command("export", "Write profiles, delay, travel times and more as CSV.")
    export.add_argument("result", type=Path, metavar="RESULT")
    _add_directory(export, "beside the result; a name ending in .csv is a file")

    sweep = command("sweep", "Run every combination in [sweep], times its seeds.")
    _add_case(sweep)
    _add_directory(sweep, "results/CASE-sweep")
    sweep.add_argument(
        "--ranks-per-member", type=_ranks, metavar="N", help="default: share them out"
    )
    sweep.add_argument(
        "--part",
        type=_part,
        default=(0, 1),
        metavar="I/N",
        help="only members I, I + N, ..., from 0",
    )

    fit = command("fit", "Fit the keys in [fit] to [measured], and score on times not seen.")
    _add_case(fit)
    _add_directory(fit, "results/CASE-fit")

    optimise = command("optimise", "Find the values in [optimise] that give the least delay.")
    _add_case(optimise)
    _add_directory(optimise, "results/CASE-optimise")

    paper = command("paper", "Run and draw the paper's figures, and report on each claim.")
    paper.add_argument("--quick", action="store_true", help="use fewer vehicles")
    paper.add_argument(
        "--figure", action="append", metavar="N", help="1 to 11, or A to H for the experiments"
    )
    _add_directory(paper, "results/paper, or results/paper-quick")

    for long_running in (run, sweep, fit, optimise, paper):
        long_running.add_argument("--quiet", action="store_true", help="print only what went wrong")
    return parser


def _ranks(text: str) -> int:
    if not re.fullmatch("[1-9][0-9]{0,8}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of ranks; give 1 or more")
    return int(text)


def _part(text: str) -> tuple[int, int]:
    found = re.fullmatch("([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or int(found[1]) >= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a part; write 0/4 to 3/4 for four parts")
    return int(found[1]), int(found[2])


def _add_case(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs="?" if optional else None,
        help="a TOML file or a bundled case",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in model.epsilon=1e-4; repeatable",
    )


def _add_directory(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--output", type=Path, metavar="DIR", help=f"default: {default}")
