"""How a run begins: afresh, from a checkpoint, or not at all; and what becomes of old files."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi_traffic.errors import InputError
from mpi_traffic.io import files, result
from mpi_traffic.io.checkpoint import Checkpoint
from mpi_traffic.io.files import RunFiles
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.loading import checks, earlier_texts, first_defaults
from mpi_traffic.loading.case import Case
from mpi_traffic.models.rules import custom


def is_finished(case: Case) -> bool:
    """Is there a complete and sound result of this very case?"""
    found = result.status(Path(case.output.file))
    if not found or not found.complete or found.end != case.time.end:
        return False
    return _is_same(as_begun(case, found.identity), found.identity)


def as_begun(case: Case, stored: Mapping[str, Any]) -> Case:
    """With an earlier version's defaults or text, and a notice, if that makes it the stored run."""
    if _is_same(case, stored):
        return case
    for as_then, notice in (
        (first_defaults.with_first_defaults, first_defaults.notice),
        (earlier_texts.with_earlier_text, earlier_texts.notice),
    ):
        if _is_same(then := as_then(case), stored):
            return replace(then, notices=(*case.notices, notice(case)))
    return case


def _is_same(case: Case, stored: Mapping[str, Any]) -> bool:
    return stored == _identity_going_on_from(case, stored)


def _identity_going_on_from(case: Case, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The default of output.every follows time.end, but a run keeps the one that it began with."""
    identity = case.identity
    if case.user_rule and "rule" in stored:
        identity = identity | {"rule": custom.fingerprint_as(stored["rule"], case.user_rule)}
    if "every" in case.document.get("output", {}):
        return identity
    return identity | {"output.every": stored["output.every"]}


def find_checkpoint(paths: RunFiles) -> Checkpoint | None:
    return Checkpoint(paths.checkpoint) if paths.checkpoint.exists() else None


def as_resumed(case: Case, checkpoint: Checkpoint) -> Case:
    """The case to go on with. Refuses one that is not that of the checkpoint."""
    case = as_begun(case, checkpoint.identity)
    # A refusal names what the user has changed, and not what a bundled text has.
    texts = case, earlier_texts.with_earlier_text(case)
    identities = (_identity_going_on_from(text, checkpoint.identity) for text in texts)
    _require_same(min(identities, key=lambda each: len(_differing(each, checkpoint))), checkpoint)
    if case.time.end < checkpoint.time and not math.isclose(case.time.end, checkpoint.time):
        raise InputError(
            f"time.end = {case.time.end:g} is before the t = {checkpoint.time:g} of "
            f"{checkpoint.path}; raise it, or run without --resume"
        )
    output = replace(case.output, every=checkpoint.identity["output.every"])
    resumed = replace(case, output=output)
    checks.check(resumed)
    return resumed


def _differing(identity: Mapping[str, Any], checkpoint: Checkpoint) -> list[str]:
    stored = checkpoint.identity
    return [key for key in stored | dict(identity) if identity.get(key) != stored.get(key)]


def _require_same(identity: Mapping[str, Any], checkpoint: Checkpoint) -> None:
    stored = checkpoint.identity
    if differing := _differing(identity, checkpoint):
        # A changed model.kind also changes the default comparisons: name the cause first.
        key = min(differing, key=lambda key: key.startswith("macro"))
        raise InputError(
            f"{key} = {identity.get(key, 'unset')!r} differs from the {stored.get(key, 'unset')!r} "
            f"of {checkpoint.path}; restore it, or run without --resume"
        )


def begin_result(
    writer: ResultWriter,
    case: Case,
    checkpoint: Checkpoint | None,
    resume: bool,
    overwrite: bool,
    notify: Callable[[str], None],
) -> None:
    """On rank 0: put the new result in place. Old files are touched only once it is ready."""
    paths = RunFiles(writer.path)
    with files.writing_to(paths.result, "output.file"):
        if checkpoint:
            with checkpoint.snapshots() as earlier:
                writer.lay_out(earlier)
        else:
            writer.lay_out()
        old = [path for path in paths.all if not (checkpoint and path == paths.checkpoint)]
        found = result.status(paths.result) if resume else None
        # Resuming replaces only what the new result will hold again.
        superseded = (
            found
            and found.identity == case.identity
            and found.end <= case.time.end
            and (checkpoint or not found.complete)
        )
        if overwrite or superseded:
            for path in old[:-1]:
                path.unlink(missing_ok=True)
        elif moved := paths.move_aside(old):
            notify(f"moved the earlier output aside, to {moved[-1]}")
        files.publish(paths.result)
