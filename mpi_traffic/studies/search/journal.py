"""What a search has worked out. To resume is to search again, with these answers looked up."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi_traffic.errors import TrafficError
from mpi_traffic.io import files


class Journal:
    """A line for each answer, by a checksum of its question. A damaged line counts as none."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._path = folder / "candidates" / f"{fingerprint}.jsonl"
        self._answers: dict[str, Any] = {}
        with contextlib.suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError):
                    self._answers.update([json.loads(line)])

    def __len__(self) -> int:
        return len(self._answers)

    def get(self, question: object) -> Any:
        return self._answers.get(_checksum(question))

    def add(self, answers: Mapping[Any, Any]) -> None:
        new = {_checksum(question): answer for question, answer in answers.items()}
        self._answers |= new
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("a") as file:
                # Each begins its own line, as a kill may have cut the last one short.
                file.writelines(f"\n{json.dumps(entry)}" for entry in new.items())
        except OSError as error:
            raise TrafficError(
                f"cannot write {self._path} ({files.cause(error)}); put that right, "
                "and continue with the same command"
            ) from None


def _checksum(question: object) -> str:
    return hashlib.sha256(json.dumps(question).encode()).hexdigest()[:24]
