"""Reads and formats key files, which hold hex values after labels such as `CA Public Key:`.

This is Certicom's format for credentials, which the private CA's files share.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from pathlib import Path

from sedaemon.crypto import hextext
from sedaemon.crypto.certificate import ISSUER_SIZE
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.textfile import read_text

FILE_LIMIT = 64 * 1024

_POINT_SIZES = tuple(suite.point_size for suite in Suite)
_KEY_SIZES = tuple(suite.private_key_size for suite in Suite)


class Label(Enum):
    """A label in a key file: its written form, the spellings read, and its sizes in octets."""

    CA_ISSUER = "CA Issuer", "CA Issuer", (ISSUER_SIZE,)
    CA_PUBLIC_KEY = "CA Public Key", "CA Pub(?:lic)? Key", _POINT_SIZES
    CA_PRIVATE_KEY = "CA Private Key", "CA Priv(?:ate)? Key", _KEY_SIZES
    CERTIFICATE = (
        "Device Implicit Cert",
        "(?:Device Implicit|Device|Implicit) Cert(?:ificate)?",
        tuple(suite.certificate_size for suite in Suite),
    )
    PRIVATE_KEY = "Device Private Key", "Device Priv(?:ate)? Key", _KEY_SIZES
    RECONSTRUCTION_DATA = (
        "Private Key Reconstruction Data",
        "Private Key Reconstruction Data",
        _KEY_SIZES,
    )
    PUBLIC_KEY = "Device Public Key", "Device Pub(?:lic)? Key", _POINT_SIZES

    def __init__(self, title: str, spellings: str, sizes: tuple[int, ...]) -> None:
        self.title = title
        self.sizes = sizes
        self.pattern = spellings.replace(" ", r"[\s_-]{0,8}")


_LABELS = re.compile(
    "(?:" + "|".join(f"(?P<{label.name}>{label.pattern})" for label in Label) + r") *[:=\t]",
    re.IGNORECASE,
)


class KeyFile:
    """The values of one file. Errors name the line, and never quote it."""

    def __init__(self, text: str) -> None:
        self._values: dict[Label, bytes] = {}
        text = re.sub(r"#.*", "", hextext.normalize("\n".join(text.splitlines())))
        matches = list(_LABELS.finditer(text))
        if not matches:
            raise InputError(_without_labels(text))
        for match, following in zip(matches, [*matches[1:], None], strict=False):
            label = Label[str(match.lastgroup)]
            line = text.count("\n", 0, match.end()) + 1
            value = _read_value(label, text[match.end() : following and following.start()], line)
            if self._values.setdefault(label, value) != value:
                raise InputError(
                    f'Line {line} has a second, different "{label.title}". '
                    "Keep each device and each suite in a file of its own."
                )

    @classmethod
    @contextmanager
    def open(cls, path: Path) -> Iterator["KeyFile"]:
        """Errors raised while the file is being interpreted name it too."""
        # Labels and digits are ASCII, so the code page of a note beside them does not matter.
        text = read_text(Path(path), FILE_LIMIT, fallback="cp1252")
        try:
            yield cls(text)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def __contains__(self, label: Label) -> bool:
        return label in self._values

    def __getitem__(self, label: Label) -> bytes:
        if label not in self._values:
            raise InputError(f'The label "{label.title}:", followed by hex digits, is missing.')
        return self._values[label]


def format_values(heading: str, values: Mapping[Label, bytes]) -> str:
    lines = [f"# {heading}", *(f"{label.title}: {value.hex()}" for label, value in values.items())]
    return "\n".join(lines) + "\n"


def _without_labels(text: str) -> str:
    if not text.strip():
        found = "The file is empty."
    elif "-----BEGIN" in text:
        found = "This is a PEM file, but Smart Energy does not use X.509 certificates."
    else:
        found = "The file has no known label."
    return (
        f'{found} Credentials are the labels "{Label.CA_PUBLIC_KEY.title}:", '
        f'"{Label.CERTIFICATE.title}:" and "{Label.PRIVATE_KEY.title}:", each followed by hex '
        "digits; `sedaemon cert new-ca` and `sedaemon cert issue` write such files."
    )


def _read_value(label: Label, text: str, first_line: int) -> bytes:
    """A value may start on the next line and be wrapped; once it is whole, prose may follow."""
    lengths = [2 * size for size in label.sizes]
    digits = ""
    for number, line in enumerate(text.split("\n"), first_line):
        piece = hextext.undecorated(line)
        stray = hextext.first_non_hex(piece)
        if len(digits) in lengths and (stray or not piece):
            break
        if stray:
            raise InputError(
                f'"{label.title}" has {len(digits) + stray - 1} hex digits and then, on line '
                f"{number}, a character that is not one. Copy the value again."
            )
        digits += piece
    # Tools that print a private key as a number drop its leading zeros.
    if label.sizes == _KEY_SIZES:
        digits = digits.zfill(next((n for n in lengths if n - 6 <= len(digits) <= n), 0))
    if len(digits) not in lengths:
        raise InputError(
            f'"{label.title}" on line {first_line} has {len(digits)} hex digits, '
            f"but needs {' or '.join(map(str, lengths))}. Copy the value again."
        )
    return bytes.fromhex(digits)
