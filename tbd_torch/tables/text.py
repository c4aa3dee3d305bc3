"""Text on its way in from a file, and on its way out to XML or a picture."""

import codecs
import re
from pathlib import Path

from tbd_torch.errors import TableError, warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x19]")
_FORBIDDEN_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def read_text(path: Path) -> str:
    """The text of a table's file, whatever its encoding, with plain newlines."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TableError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = _encoding(data)
    try:
        text, is_guess = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise TableError(
                f"{path} is cut short, or is not a text file. Save the table as CSV."
            ) from error
        text, is_guess = data.decode("cp1252", errors="backslashreplace"), True
    if _CONTROL_CHARACTERS.search(text):
        raise TableError(
            f"{path} is not a text file. Save the table as CSV, or unpack it if it is compressed."
        )
    if is_guess:
        # Only names and notes can suffer: numbers are the same in every code page.
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. "
            "Save it as UTF-8 if its text looks wrong."
        )
    # Ctrl-Z ends the files of some old Windows programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """`text`, with a replacement mark for each character that XML, and so SVG, cannot hold."""
    return _FORBIDDEN_IN_XML.sub("\ufffd", text)


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS.items():
        if data.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte, since tables are mostly ASCII.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[offset::2].count(0) > len(data) / 4:
            return encoding
    return "utf-8"
