"""A capture file that Wireshark reads while it grows."""

import asyncio
import struct
from pathlib import Path

from sedaemon.clock import Clock

_MAGIC, _VERSION, _SNAP_LENGTH = 0xA1B2C3D4, (2, 4), 127
_IEEE_802_15_4_WITH_FCS = 195


class Capture:
    """Writes the frames on the air to a capture file."""

    def __init__(self, path: Path) -> None:
        self._loop = asyncio.get_running_loop()
        self._origin = Clock().now().timestamp() - self._loop.time()
        self._file = path.open("wb", buffering=0)
        self._file.write(
            struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, _SNAP_LENGTH, _IEEE_802_15_4_WITH_FCS)
        )

    def write(self, _channel: int, frame: bytes) -> None:
        stamp = divmod(round((self._origin + self._loop.time()) * 1e6), 1_000_000)
        self._file.write(struct.pack("<IIII", *stamp, len(frame), len(frame)) + frame)

    def close(self) -> None:
        self._file.close()
