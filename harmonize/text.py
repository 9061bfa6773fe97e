"""The one place where text that users typed or saved is decoded."""

import codecs
import re
import unicodedata
from pathlib import Path

from .errors import HarmonizeError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r+\n|\r")


def decode_field(data: bytes) -> str:
    """Text in a binary file: UTF-8, or else Latin-1 as Windows extends it."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def decode(data: bytes) -> str:
    """A text file's content, with no byte-order mark and with "\\n" ending its lines."""
    encoding = _wide_encoding(data)
    if encoding is None:
        text = decode_field(data.removeprefix(codecs.BOM_UTF8))
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise HarmonizeError(
                f"it begins as {encoding.upper()} text but is not. Save it again as UTF-8."
            ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise HarmonizeError("it is not a text file. Save it as UTF-8 text.")
    return _LINE_END.sub("\n", text) if "\r" in text else text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def read_text(path: Path, *, max_bytes: int) -> str:
    """Decode a file. Messages begin with "it", so that the caller can name the file."""
    try:
        if path.exists() and not path.is_file():
            raise HarmonizeError("it is not a file. Give the path of a file.")
        if (size := path.stat().st_size) > max_bytes:
            raise HarmonizeError(
                f"it holds {size:,} bytes, beyond the limit of {max_bytes:,}. "
                "Check that it is the right file."
            )
        data = path.read_bytes()
    except OSError as error:
        raise HarmonizeError(f"it cannot be read ({error.strerror}). Check the path.") from None
    return decode(data)


def fold(text: str) -> str:
    """The form in which names are compared: without case, spacing or variants of a character."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())
