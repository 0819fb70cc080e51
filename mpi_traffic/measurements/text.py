"""Reading a text file in whatever encoding it was saved."""

import codecs
from pathlib import Path
from typing import NamedTuple

from mpi_traffic.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
END_OF_FILE_MARKS = "\x1a\x00"


class Text(NamedTuple):
    content: str
    # A notice, if the encoding was a guess. The reader passes it on where the guess can matter.
    assumption: tuple[str, ...]


def read_text(path: Path, largest: int) -> Text:
    return as_text(read_bytes(path, largest), str(path))


def read_bytes(path: Path, largest: int) -> bytes:
    """Refuses all but regular files: a pipe could hang."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}; check the path")
        if path.stat().st_size > largest:
            raise InputError(f"{path} is larger than {largest / 1e6:g} MB; give a smaller file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from None


def as_text(data: bytes, name: str) -> Text:
    """With \\n for line ends."""
    try:
        text, guessed = _decode(data)
        text = text.rstrip(END_OF_FILE_MARKS)
    except UnicodeError:
        text, guessed = "\x00", False
    if "\x00" in text:
        raise InputError(f"{name} is not a text file; save it as plain text in UTF-8")
    text = text.replace("\ufeff", "")
    for line_end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(line_end, "\n")
    notice = (
        f"{name} is not in UTF-8 and was read as Windows-1252 (Western European), "
        "which garbles other scripts; save it in UTF-8"
    )
    return Text(text, (notice,) if guessed else ())


def _decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    for encoding, high_bytes in (("utf-16-le", data[1:9999:2]), ("utf-16-be", data[:9999:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return data.decode(encoding), False
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        # No code page can be told from its bytes, but all agree on digits, signs and a to z.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
