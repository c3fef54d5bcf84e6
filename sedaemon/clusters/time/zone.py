"""A time zone as the Time cluster has it: a standard offset, and one period of summer time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import islice
from typing import Self

from sedaemon.clock import from_zigbee

_DAY = 86_400
_HORIZON_DAYS = 400
_LAST_TIME = 0xFFFFFFFE


@dataclass(frozen=True)
class Zone:
    """The zone attributes of the Time cluster, in seconds and in seconds since 2000."""

    time_zone: int = 0
    dst_start: int = 0
    dst_end: int = 0
    dst_shift: int = 0

    @classmethod
    def of(cls, zone: tzinfo, now: int) -> Self:
        """Return the zone with the summer that is running, or else with the next.

        Only offsets are asked of `zone`, because some call their winter a negative summer.
        """
        ahead = list(islice(_changes(zone, now, _DAY), 2))
        present = _offset(zone, now)
        if not ahead:
            return cls(present)
        coming = _offset(zone, ahead[0])
        if coming > present:
            return cls(present, ahead[0], ahead[1] if ahead[1:] else _LAST_TIME, coming - present)
        began = next(_changes(zone, now, -_DAY), 0)
        return cls(coming, max(began, 0), ahead[0], present - coming)

    def offset(self, time: int) -> int:
        """Return by how many seconds local time is ahead of UTC."""
        return self.time_zone + (self.dst_shift if self.dst_start <= time < self.dst_end else 0)


def _offset(zone: tzinfo, time: int) -> int:
    return int((from_zigbee(time).astimezone(zone).utcoffset() or timedelta()).total_seconds())


def _changes(zone: tzinfo, start: int, step: int) -> Iterator[int]:
    """Yield the first second of each new offset, going forwards or backwards."""
    for time in range(start, start + 2 * _HORIZON_DAYS * step, step):
        low, high = sorted((time, time + step))
        if _offset(zone, low) != (after := _offset(zone, high)):
            while high - low > 1:
                middle = (low + high) // 2
                if _offset(zone, middle) == after:
                    high = middle
                else:
                    low = middle
            yield high
