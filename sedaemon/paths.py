"""Finds the state and the control socket, and reads the text of the configuration file.

Every command needs this module, so it is light to import.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from sedaemon.errors import InputError
from sedaemon.textfile import read_text

DEFAULT_STATE_DIR = "/var/lib/sedaemon"
SOCKET_NAME = "sedaemon.sock"
MAX_CONFIG_BYTES = 256 * 1024
# Of 108 on Linux and 104 on BSD.
_LONGEST_SOCKET_PATH = 100


def read_config_text(path: Path) -> str:
    if not os.path.lexists(path) and os.access(path.parent, os.X_OK) == path.parent.exists():
        raise InputError(
            f"There is no {path}. Write one with `sedaemon init`, or name another with --config."
        )
    return read_text(path, MAX_CONFIG_BYTES)


@contextlib.contextmanager
def socket_address(state_dir: Path) -> Iterator[str]:
    """Give a name for the daemon's socket that fits a socket address, however deep the folder."""
    path = state_dir / SOCKET_NAME
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        yield str(path)
        return
    folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
