"""Reading a text file in whatever encoding it was saved."""

import codecs
from pathlib import Path

from mpi_traffic.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
END_OF_FILE_MARKS = "\x1a\x00"


def read_text(path: Path, largest: int) -> str:
    """The file's text with \\n for line ends. Refuses all but regular files: a pipe could hang."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}; check the path")
        if path.stat().st_size > largest:
            raise InputError(f"{path} is larger than {largest / 1e6:g} MB; give a smaller file")
        text = _decode(path.read_bytes()).rstrip(END_OF_FILE_MARKS)
    except UnicodeError:
        text = "\x00"
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _decode(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on all that matters here: digits, signs and Latin letters.
        return data.decode("cp1252", errors="replace")
