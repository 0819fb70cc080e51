"""Telling a damaged file from a broken library. Both come as errors of any kind."""

import contextlib
import datetime
import gzip
import io
import zipfile
from collections.abc import Callable, Iterator

from mpi_traffic.errors import InputError


@contextlib.contextmanager
def blaming(name: str, kind: str, control: Callable[[], object]) -> Iterator[None]:
    """The file is blamed only if `control`, which reads a sound one in the same way, succeeds."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        control()
        cause = f"{type(error).__name__}: {error}"[:150]
        raise InputError(f"{name} cannot be read as a {kind} ({cause!r}); save it again") from None


def sound_gzip() -> bytes:
    return gzip.compress(b"x")


def sound_zip() -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x", "x")
    return stream.getvalue()


def sound_workbook() -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["x", 1.5, 1, datetime.datetime(2000, 1, 1)])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def sound_parquet() -> bytes:
    import pyarrow
    from pyarrow import parquet

    cells = {"text": ["x"], "real": [1.5], "whole": [1], "time": [datetime.datetime(2000, 1, 1)]}
    parquet.write_table(pyarrow.table(cells), stream := io.BytesIO())
    return stream.getvalue()
