"""The envelope of an API frame: delimiter, length, checksum and, with AP=2, escapes."""

from collections.abc import Callable, Iterator

# A longer length is taken for damage.
MAX_DATA = 400

_DELIMITER, _ESCAPE, _FLIP = 0x7E, 0x7D, 0x20
_RESERVED = (_DELIMITER, _ESCAPE, 0x11, 0x13)


def wrap(data: bytes, *, escaped: bool) -> bytes:
    frame = bytearray([_DELIMITER])
    for octet in len(data).to_bytes(2) + data + bytes([_checksum(data)]):
        frame += bytes([_ESCAPE, octet ^ _FLIP] if escaped and octet in _RESERVED else [octet])
    return bytes(frame)


class Deframer:
    """Splits the serial stream into API frames.

    Without escapes a delimiter may be data, so a cut frame swallows what follows it.
    """

    def __init__(self, is_escaped: Callable[[], bool]) -> None:
        self._is_escaped = is_escaped
        self._body: bytearray | None = None
        self._flip = 0

    def feed(self, octets: bytes) -> Iterator[bytes]:
        """The data of each sound frame. One may change the mode in which the next is read."""
        for octet in octets:
            escaped = self._is_escaped()
            if octet == _DELIMITER and (escaped or self._body is None):
                self._body = bytearray()
                self._flip = 0
            elif octet == _ESCAPE and escaped:
                self._flip = _FLIP
            elif (body := self._body) is not None:
                body.append(octet ^ self._flip)
                self._flip = 0
                length = int.from_bytes(body[:2])
                if len(body) == 2 and not 0 < length <= MAX_DATA:
                    self._body = None
                elif len(body) == length + 3:
                    self._body = None
                    if _checksum(data := bytes(body[2:-1])) == body[-1]:
                        yield data


def _checksum(data: bytes) -> int:
    return 0xFF - sum(data) % 256
