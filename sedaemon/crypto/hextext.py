"""Reads hex digits as people type, scan and paste them."""

import re
import unicodedata

# Between digits: spaces, punctuation, every kind of dash and quote, and the 0x of C arrays.
_DECORATION = re.compile(r"\b0x|[\s:.,;_{}\[\]\"'`\u2010-\u2015\u2018-\u201f\u2212-]", re.I)


def normalize(text: str) -> str:
    """Full-width and no-break forms become plain ones, and invisible characters go."""
    plain = unicodedata.normalize("NFKC", text)
    return "".join(c for c in plain if unicodedata.category(c) != "Cf")


def undecorated(text: str) -> str:
    return _DECORATION.sub("", text)


def first_non_hex(digits: str) -> int | None:
    """The position, counted from 1, of the first character that is no hex digit."""
    stray = re.search(r"[^0-9A-Fa-f]", digits)
    return stray.end() if stray else None
