"""Remembers when an ESI issued its latest entries, so that a corrected clock can date them again.

A time that an operator has typed, such as `+2d`, is kept as text and worked out anew. All is in
memory, so it covers only what was issued since the daemon's start.
"""

import contextlib
from datetime import tzinfo

from sedaemon.clock import Correction, from_zigbee, to_zigbee
from sedaemon.errors import InputError
from sedaemon.timetext import parse_moment

# Only so many of the newest entries are dated again.
KEPT_ENTRIES = 200


class IssueTimes:
    """Remembers when each entry of a schedule was issued, since the daemon's start."""

    def __init__(self) -> None:
        self._times: dict[int, int] = {}
        self._moved: set[int] = set()

    def __contains__(self, entry_id: int) -> bool:
        return entry_id in self._times

    def note(self, entry_id: int, now: int) -> None:
        """Record the time at which an entry is issued."""
        self._times[entry_id] = now
        if len(self._times) > KEPT_ENTRIES:
            oldest = min(self._times)
            del self._times[oldest]
            self._moved.discard(oldest)

    def transfer(self, entry_id: int, successor: int) -> None:
        """Have another entry take the place of one that has been dated again."""
        self._times[successor] = self._times.pop(entry_id)
        self._moved = self._moved - {entry_id} | {successor}

    def correct(self, correction: Correction) -> dict[int, int]:
        """Return the entries that the wrong clock has dated, each with its true time of issue."""
        now = to_zigbee(correction.after)
        misdated = {
            entry_id: time + correction.seconds
            for entry_id, time in self._times.items()
            # One that was moved before follows each step, since that step may have been wrong.
            if not correction.was_trusted or time > now or entry_id in self._moved
        }
        self._times |= misdated
        self._moved |= misdated.keys()
        return misdated


class TypedTimes:
    """Remembers orders' times as typed, since `+2d` or `17:00` depends on the clock."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._issue_times = IssueTimes()
        self._texts: dict[int, str] = {}

    def __contains__(self, order_id: int) -> bool:
        return order_id in self._texts

    def note(self, order_id: int, text: str, now: int) -> None:
        self._issue_times.note(order_id, now)
        texts = self._texts | {order_id: text}
        self._texts = {each: texts[each] for each in texts if each in self._issue_times}

    def transfer(self, order_id: int, successor: int) -> None:
        self._issue_times.transfer(order_id, successor)
        self._texts[successor] = self._texts.pop(order_id)

    def correct(self, correction: Correction) -> dict[int, int]:
        """Return the orders that the wrong clock has dated, each with the time that was meant."""
        meant = {}
        for order_id, time in self._issue_times.correct(correction).items():
            # A clock that has lost its date gives no time that the wire could carry.
            with contextlib.suppress(InputError):
                moment = parse_moment(self._texts[order_id], from_zigbee(time), self._zone)
                meant[order_id] = to_zigbee(moment)
        return meant
