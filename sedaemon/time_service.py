"""Whether the host has a time service, such as chrony, and whether that has set the clock."""

import ctypes
import os
from enum import Enum, auto

# What systemd-timesyncd, chrony, ntpd (or NTPsec), OpenNTPD and ntpd-rs make while they run.
SERVICE_PATHS = (
    "/run/systemd/timesync",
    "/run/chrony",
    "/run/chronyd.pid",
    "/run/ntpd.pid",
    "/run/openntpd",
    "/run/ntpd-rs",
)
TIMESYNCD_SYNCHRONIZED_PATH = "/run/systemd/timesync/synchronized"
# From adjtimex(2): the states TIME_OK to TIME_WAIT. TIME_ERROR (5) means "not synchronized".
_SYNCHRONIZED_STATES = range(5)
# More than `struct timex` takes on any architecture.
_TIMEX_SIZE = 512


class TimeService(Enum):
    """The state of the host's time service."""

    ABSENT = auto()
    WAITING = auto()
    SYNCHRONIZED = auto()


def host_time_service() -> TimeService:
    """Return the state of this host's time service. SEDAEMON_TIME_SERVICE=none ignores it."""
    if os.environ.get("SEDAEMON_TIME_SERVICE") == "none":
        return TimeService.ABSENT
    if kernel_clock_state() in _SYNCHRONIZED_STATES or os.path.exists(TIMESYNCD_SYNCHRONIZED_PATH):
        return TimeService.SYNCHRONIZED
    if any(os.path.exists(path) for path in SERVICE_PATHS):
        return TimeService.WAITING
    return TimeService.ABSENT


def kernel_clock_state() -> int:
    """Return the result of adjtimex(2), which is -1 where that call is missing or forbidden."""
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    if adjtimex is None:
        return -1
    # The structure is all zeros, so its `modes` field asks to change nothing.
    return int(adjtimex(ctypes.create_string_buffer(_TIMEX_SIZE)))
