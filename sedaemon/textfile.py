"""The reading of text files in the encodings that people's editors save them in."""

import codecs
from pathlib import Path

from sedaemon.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's contents, or raise InputError if it is over `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        is_forbidden = isinstance(error, PermissionError)
        advice = " Use sudo, or let this user read it." if is_forbidden else ""
        raise InputError(f"Cannot read {path}: {error.strerror}.{advice}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")
    return data


def decode(data: bytes, source: str, fallback: str | None = None) -> str:
    """Return text with plain newlines. `fallback` is the code page to try if it is not Unicode."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: this is not {(encoding or 'utf-8').upper()} text. "
                "Save the file as UTF-8."
            ) from None
        text = data.decode(fallback, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int, fallback: str | None = None) -> str:
    return decode(read_bytes(path, limit), str(path), fallback)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside its first, ASCII, character.
    if data[:2].count(0) == 1 and len(data) > 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
