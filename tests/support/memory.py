"""A cap on this process's memory."""

import contextlib
import resource
from pathlib import Path

SPARE_BYTES = 256 << 20


@contextlib.contextmanager
def capped():
    """The kernel refuses more than SPARE_BYTES beyond the data that there is now."""
    used = int(Path("/proc/self/status").read_text().partition("VmData:")[2].split()[0]) << 10
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (used + SPARE_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)
