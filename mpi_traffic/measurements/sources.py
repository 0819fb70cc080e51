"""The tables in a file: text, gzip, zip, a workbook or Parquet, told apart by their first bytes."""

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
from mpi_traffic.measurements import damage, table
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
            with damage.blaming(name, "gzip file", lambda: _unpacked(damage.sound_gzip(), 1)):
                data = _unpacked(data, self._left + 1)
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
        with damage.blaming(name, "zip file or workbook", _read_sound_zip):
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
            with damage.blaming(name, "workbook", lambda: _sheets("", damage.sound_workbook(), 0)):
                sheets = _sheets(name, data, size)
            for sheet, text in sheets:
                sheet_name, most = f"{name}, sheet {sheet!r}", self._most_lines
                yield sheet, partial(table.of_text, sheet_name, Text(text, ()), most_lines=most)
            return
        for member in members:
            if not member.is_dir() and not member.filename.startswith(("__MACOSX/", ".")):
                with damage.blaming(name, "zip file", _read_sound_zip):
                    data = archive.open(member).read(member.file_size)
                yield from self._parts(
                    f"{name}/{member.filename}", data, member.filename, depth + 1
                )

    def _parquet(self, name: str, data: bytes, vocabulary: Vocabulary) -> Table:
        with damage.blaming(name, "Parquet file", _read_sound_parquet):
            cells, size, lines = _about_parquet(data)
        self._check(name, size)
        self._left -= size
        if lines > self._most_lines:
            raise InputError(f"{name} has over {self._most_lines:,} lines; keep fewer rows")

        def read(places: list[int]) -> pd.DataFrame:
            with damage.blaming("it", "Parquet file", _read_sound_parquet):
                return _of_parquet(data, [cells[place] for place in places])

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


def _unpacked(data: bytes, most: int) -> bytes:
    return gzip.GzipFile(fileobj=io.BytesIO(data)).read(most)


def _read_sound_zip() -> None:
    zipfile.ZipFile(io.BytesIO(damage.sound_zip())).read("x")


def _about_parquet(data: bytes) -> tuple[list[str], int, int]:
    """Its columns, its unpacked size and its rows."""
    from pyarrow import parquet

    about = parquet.ParquetFile(io.BytesIO(data)).metadata
    size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    return about.schema.to_arrow_schema().names, size, about.num_rows


def _of_parquet(data: bytes, names: list[str]) -> pd.DataFrame:
    from pyarrow import parquet

    # As a dictionary, a long text that many rows share is held once.
    every = [column.path for column in parquet.ParquetFile(io.BytesIO(data)).schema]
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=every)
    columns = file.read(names, use_threads=False)
    columns.validate(full=True)
    return columns.replace_schema_metadata().to_pandas(use_threads=False)


def _read_sound_parquet() -> None:
    data = damage.sound_parquet()
    _of_parquet(data, _about_parquet(data)[0])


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
    with warnings.catch_warnings(action="ignore"):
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
