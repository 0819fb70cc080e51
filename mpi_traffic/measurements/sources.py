"""The tables in a file: text, gzip, zip, a workbook or Parquet, told apart by their first bytes."""

import contextlib
import csv
import gzip
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from mpi_traffic import limits
from mpi_traffic.errors import InputError
from mpi_traffic.measurements import table
from mpi_traffic.measurements.header import NoHeader, Vocabulary
from mpi_traffic.measurements.numbers import cell_text
from mpi_traffic.measurements.table import Table
from mpi_traffic.measurements.text import Text, as_text, read_bytes

Part = tuple[str, Callable[[Vocabulary], Table]]
DEEPEST = 2  # of archives within archives


class Opener:
    """Opens files until together they pass the limit on their unpacked size."""

    def __init__(self, largest: int, most_lines: int) -> None:
        self._largest, self._left, self._most_lines = largest, largest, most_lines
        self.unread: dict[str, None] = {}  # sheets and archived files without such a table

    def tables(self, source: Path | pd.DataFrame, vocabulary: Vocabulary) -> Iterator[Table]:
        if isinstance(source, pd.DataFrame):
            yield _of_frame("the DataFrame", source, vocabulary)
            return
        misses, found = [], False
        for part, open_part in self._parts(str(source), read_bytes(source, self._largest)):
            try:
                opened, found = open_part(vocabulary), True
            except NoHeader as miss:
                misses.append(miss)
                self.unread[part] = None
            else:
                yield opened
        if not found:
            raise misses[0] if misses else InputError(f"{source} is empty; check the path")

    @property
    def notices(self) -> list[str]:
        parts = ", ".join(repr(part[:60]) for part in list(self.unread)[:10])
        return [f"has no such table in {parts}, which is not read"] * bool(parts)

    def _check(self, name: str, size: int) -> None:
        if size > self._left:
            raise InputError(
                f"{name} takes the data past {self._largest / 1e6:g} MB, unpacked; give less data"
            )

    def _parts(self, name: str, data: bytes, part: str = "", depth: int = 0) -> Iterator[Part]:
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or locked workbook; save it as xlsx or CSV")
        if data.startswith(b"\x1f\x8b") and depth < DEEPEST:
            with _damaged(name, "gzip file"):
                data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(self._left + 1)
            self._check(name, len(data))
            yield from self._parts(name, data, part, depth + 1)
        elif data.startswith(b"PK\x03\x04") and depth < DEEPEST:
            yield from self._archived(name, data, depth)
        elif data.startswith(b"PAR1"):
            yield part, partial(self._parquet, name, data)
        else:
            self._check(name, len(data))
            self._left -= len(data)
            yield part, partial(self._text, name, data)

    def _text(self, name: str, data: bytes, vocabulary: Vocabulary) -> Table:
        try:
            text = as_text(data, name)
        except InputError as error:
            raise NoHeader(str(error)) from None
        return table.of_text(name, text, vocabulary, self._most_lines)

    def _archived(self, name: str, data: bytes, depth: int) -> Iterator[Part]:
        with _damaged(name, "zip file or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        self._check(name, size := sum(member.file_size for member in members))
        # Only with these methods does zipfile stop at the size that a member claims.
        if {member.compress_type for member in members} - {
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        }:
            raise InputError(f"{name} is packed in an unusual way; unpack it first")
        if len(members) > limits.DETECTOR_FILES:
            raise InputError(f"{name} holds over {limits.DETECTOR_FILES:,} files; give fewer")
        if "content.xml" in archive.namelist():
            raise InputError(f"{name} is an OpenDocument file; save it as xlsx or CSV")
        if "[Content_Types].xml" in archive.namelist():
            self._left -= size
            for sheet, text in _sheets(name, data, size):
                sheet_name, most = f"{name}, sheet {sheet!r}", self._most_lines
                yield sheet, partial(table.of_text, sheet_name, Text(text, ()), most_lines=most)
            return
        for member in members:
            if not member.is_dir() and not member.filename.startswith(("__MACOSX/", ".")):
                with _damaged(name, "zip file"):
                    data = archive.open(member).read(member.file_size)
                yield from self._parts(
                    f"{name}/{member.filename}", data, member.filename, depth + 1
                )

    def _parquet(self, name: str, data: bytes, vocabulary: Vocabulary) -> Table:
        from pyarrow import parquet

        with _damaged(name, "Parquet file"):
            about = parquet.ParquetFile(io.BytesIO(data)).metadata
            cells = about.schema.to_arrow_schema().names
            size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        self._check(name, size)
        self._left -= size
        if about.num_rows > self._most_lines:
            raise InputError(f"{name} has over {self._most_lines:,} lines; keep fewer rows")

        def read(places: list[int]) -> pd.DataFrame:
            with _damaged("it", "Parquet file"):
                # As a dictionary, a long text that many rows share is held once.
                file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=about.schema.names)
                columns = file.read([cells[place] for place in places], use_threads=False)
                columns.validate(full=True)
                return columns.replace_schema_metadata().to_pandas(use_threads=False)

        return table.of_frame(name, cells, read, vocabulary)


def only_table(
    source: Path | pd.DataFrame, vocabulary: Vocabulary, largest: int, most_lines: int
) -> Table:
    first, *others = Opener(largest, most_lines).tables(source, vocabulary)
    if others:
        raise InputError(f"{first.name} and {others[0].name} could both be meant; keep one")
    return first


def _of_frame(name: str, frame: pd.DataFrame, vocabulary: Vocabulary) -> Table:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = [cell_text(cell) for cell in frame.columns]
    return table.of_frame(name, cells, lambda places: frame.iloc[:, places], vocabulary)


def _sheets(name: str, data: bytes, size: int) -> list[tuple[str, str]]:
    """Each as text, for titles, units and comments to be read as in CSV. No formula is run."""
    import openpyxl

    too_large = InputError(
        f"{name} unpacks to over {limits.WORKBOOK_BYTES / 1e6:g} MB or "
        f"{limits.WORKBOOK_CELLS:,} cells; save it as CSV"
    )
    if size > limits.WORKBOOK_BYTES:
        raise too_large
    sheets, cells = [], 0
    with _damaged(name, "workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Programs often state them wrongly.
            writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
            for row in sheet.values:
                writer.writerow(map(cell_text, row))
                cells += len(row) + 1
                if cells > limits.WORKBOOK_CELLS or text.tell() > limits.WORKBOOK_BYTES:
                    raise too_large
            if text.getvalue().strip():
                sheets.append((sheet.title, text.getvalue()))
    return sheets


@contextlib.contextmanager
def _damaged(name: str, kind: str) -> Iterator[None]:
    """The libraries meet damaged bytes with errors of every kind, so theirs is passed on."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:150]
        raise InputError(f"{name} cannot be read as a {kind} ({cause!r}); save it again") from None
