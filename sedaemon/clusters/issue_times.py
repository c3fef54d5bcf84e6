"""The true times of what an ESI has issued by a clock that was then corrected."""

from sedaemon.clock import Correction, to_zigbee

# Only so many of the newest entries are dated again.
KEPT_ENTRIES = 200


class IssueTimes:
    """When each entry of a schedule was issued, for those since the daemon's start."""

    def __init__(self) -> None:
        self._times: dict[int, int] = {}
        self._moved: set[int] = set()

    def __contains__(self, entry_id: int) -> bool:
        return entry_id in self._times

    def note(self, entry_id: int, now: int) -> None:
        self._times[entry_id] = now
        if len(self._times) > KEPT_ENTRIES:
            oldest = min(self._times)
            del self._times[oldest]
            self._moved.discard(oldest)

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
