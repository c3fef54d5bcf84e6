"""Limits the number of values in a request's JSON before it is parsed."""

import re

from sedaemon.errors import InputError

MAX_MARKS = 250_000

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def check_values(content: bytes | bytearray) -> None:
    """Raise InputError if the JSON has too many values.

    A value of three bytes can take seventy in memory. A file's text is only one value.
    """
    if _marks(content) > MAX_MARKS and _marks(_STRING.sub(b"", content, MAX_MARKS)) > MAX_MARKS:
        raise InputError(f"The request has more values than the limit of {MAX_MARKS:,}.")


def _marks(content: bytes | bytearray) -> int:
    return sum(map(content.count, (b",", b"[", b"{")))
