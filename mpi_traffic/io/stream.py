"""A file for HDF5 to write to, whose failures are reported only once HDF5 is done with it.

If a write fails while HDF5 1.10 closes a file, it keeps the half-freed file on its books, and a
later run in the same process, as in a sweep or a notebook, crashes.
"""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class _QuietFile(io.FileIO):
    """After a failure nothing more is written, so no count gets ahead of its data."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        size = memoryview(data).nbytes
        self.seek(size, os.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None, /) -> int:
        if self.failure is None:
            try:
                return super().truncate(size)
            except OSError as error:
                self.failure = error
        return self.tell() if size is None else size


@contextlib.contextmanager
def failing_late(path: Path, access: str) -> Iterator[io.BufferedRandom]:
    """Open `path` with h5py's "r+" or "w". The first failed write is raised as the block ends."""
    file = _QuietFile(path, {"r+": "r+", "w": "w+"}[access])
    try:
        with io.BufferedRandom(file) as stream:
            yield stream
    except Exception:
        if file.failure is None:  # Otherwise this error only follows from the missing data.
            raise
    if file.failure is not None:
        raise file.failure
