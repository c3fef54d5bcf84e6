"""The pauses, in seconds, between a joining device's attempts (SE 1.2a 5.3.2, 5.5.5)."""

import itertools
import random
from collections.abc import Iterator

from sedaemon.tasks import jittered

MINUTE = 60
HOUR = 3600
# SE 1.2a 5.4.2.2.3.4: every 5 to 20 minutes, and three failures in a row mean that it is gone.
KEEP_ALIVE_FAILURES = 3
# SE 1.2a 5.5.5.1
PAUSE_SECONDS = 15 * MINUTE


def keep_alive(failures: int) -> float:
    return 5 * MINUTE if failures else jittered(15 * MINUTE, 2 * MINUTE)


def joining() -> Iterator[float]:
    """Yield three scans in a row, one a minute for a quarter hour, then hourly (5.3.2, 5.5.5.1)."""
    yield from (1, 1)
    for _ in range(15):
        yield jittered(MINUTE, 15)
    while True:
        yield jittered(HOUR, 30 * MINUTE)


def key_establishment() -> Iterator[float]:
    """Yield pauses for fewer than ten attempts, and then a quarter hour (5.5.5.1)."""
    while True:
        # Jittered, since devices that a busy Trust Center turns away must not return together.
        for seconds in (5, 10, 20, 20, 40, 40, MINUTE, MINUTE):
            yield jittered(seconds, seconds / 2)
        yield PAUSE_SECONDS


def rounds_of_joining() -> Iterator[float]:
    """Yield the pauses of `joining`, for a stick that makes the three scans by itself."""
    return itertools.islice(joining(), 2, None)


def rounds_of_exchanges() -> Iterator[float]:
    """Yield pauses as `key_establishment` does, for a stick that tries three times by itself."""
    while True:
        yield from (jittered(20, 10), jittered(MINUTE, 30), PAUSE_SECONDS)


def after_refusal(wait_time: int) -> float:
    """Return a pause no shorter than the peer has asked for (C.3.1.2.3.4.1)."""
    return wait_time + random.uniform(1, 15)


def recovery() -> Iterator[float]:
    """Yield pauses that are hourly once four attempts have failed (5.3.2, 5.5.5.4)."""
    yield from (MINUTE, 4 * MINUTE, 15 * MINUTE)
    while True:
        yield jittered(HOUR, 30 * MINUTE)
