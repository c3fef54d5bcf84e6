"""The one source of the time of day, and whether it can be believed.

Most gateways have no clock battery, and boot at the time they stopped. So a clock has a state:

- Unset: it shows a year before 2020. Nothing is given a date.
- Unverified: it shows a plausible time that nothing has confirmed. The daemon serves, but the date
  must not cut, prune, close or move anything.
- Verified: the date may decide. `clock_keeper.py` has the rules for getting here.

Even a verified clock can be wrong. Whoever decides by the date listens for corrections, and
decides again. Durations use the event loop's own timers, which no correction moves.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from sedaemon.signals import Signal
from sedaemon.time_service import TimeService, host_time_service

ZIGBEE_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
# A host without a battery-backed clock starts in 1970, 2000 or 2010 until it hears a time server.
EARLIEST_PLAUSIBLE = datetime(2020, 1, 1, tzinfo=UTC)
# A wait notices, within STEP_CHECK_SECONDS, that the host's clock moved by STEP_SECONDS.
STEP_SECONDS = 5.0
STEP_CHECK_SECONDS = 30.0
# SE 1.2a 5.12.1.1 lets a device's clock differ from its ESI's by this much.
ACCURACY_SECONDS = 60
LONGEST_WAIT_SECONDS = 86_400.0


def to_zigbee(moment: datetime) -> int:
    """Return a moment as whole seconds since 2000, the ZCL's UTCTime."""
    return (moment - ZIGBEE_EPOCH) // timedelta(seconds=1)


def from_zigbee(seconds: int) -> datetime:
    return ZIGBEE_EPOCH + timedelta(seconds=seconds)


def iso(moment: datetime) -> str:
    """Return a moment in ISO 8601, in UTC and to the second."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class ClockState(StrEnum):
    """How far the clock's time can be believed."""

    UNSET = "unset"
    UNVERIFIED = "unverified"
    VERIFIED = "verified"


@dataclass(frozen=True)
class Correction:
    """A step of the clock: what it showed just before, and what it shows instead."""

    before: datetime
    after: datetime
    # Whether a source had vouched for `before`. If so, a step forward may be time that has really
    # passed, as in a suspension of the host. If not, `before` was simply wrong.
    was_trusted: bool = False

    @property
    def seconds(self) -> int:
        """How far the clock moved. It is negative if the clock was ahead."""
        return round((self.after - self.before).total_seconds())


class _Anchor:
    """A time of day that runs on with the event loop. Any thread may read it."""

    def __init__(self, moment: datetime) -> None:
        self._moment = moment
        self._loop = asyncio.get_running_loop()
        self._loop_time = self._loop.time()

    def now(self) -> datetime:
        return self._moment + timedelta(seconds=self._loop.time() - self._loop_time)


class Clock:
    """The host's clock until it is `set`; from then on it runs with the event loop.

    `Clock()` starts unverified, and the daemon verifies it. `Clock(start)` is verified, on its
    maker's word. With `time_service`, it stands for a host that has that service and booted at
    `start`, and so starts unverified too.
    """

    def __init__(
        self,
        start: datetime | None = None,
        *,
        time_service: Callable[[], TimeService] | None = None,
    ) -> None:
        self.time_service = time_service or host_time_service
        self._anchor: _Anchor | None = None
        self._host_origin = _host_origin()
        self._is_confirmed = start is not None and time_service is None
        self._is_assumed = False
        self._sleepers: set[asyncio.Event] = set()
        # Sent after each step of the clock, before anything in `wait_until` or `wait_verified` goes
        # on. A clock that was right all along is verified without a correction.
        self.corrected: Signal[[Correction]] = Signal()
        if start is not None:
            self._anchor = _Anchor(start)

    def set(self, moment: datetime) -> None:
        """Step the clock to a time that the caller vouches for, which verifies it."""
        self._step(Correction(self.now(), moment, self.is_trusted()))

    def correct(self, moment: datetime) -> None:
        """Set the clock, on the word of a source that shows the earlier time to be wrong."""
        self._step(Correction(self.now(), moment, was_trusted=False))

    def verify(self, *, assumed: bool = False) -> None:
        """Accept the time that the clock shows. `assumed` says that no source vouches for it.

        An unset clock stays unset until it is stepped.
        """
        self.notice_host_step()
        if not self._is_confirmed:
            self._is_confirmed = True
            self._is_assumed = assumed
            self._wake_sleepers()
        elif not assumed:
            self._is_assumed = False

    def now(self) -> datetime:
        return datetime.now(UTC) if self._anchor is None else self._anchor.now()

    def zigbee_now(self) -> int:
        return to_zigbee(self.now())

    @property
    def state(self) -> ClockState:
        if not self.is_set():
            return ClockState.UNSET
        return ClockState.VERIFIED if self._is_confirmed else ClockState.UNVERIFIED

    def is_set(self) -> bool:
        """Return whether the time is plausible, and so good enough to serve and to note."""
        return self.now() >= EARLIEST_PLAUSIBLE

    def is_verified(self) -> bool:
        """Return whether the date may cut, prune, close or move something."""
        return self.state is ClockState.VERIFIED

    def is_assumed(self) -> bool:
        """Return whether the clock counts as verified only for want of a source to ask."""
        return self._is_assumed

    def is_trusted(self) -> bool:
        """Return whether the clock is verified, and a source vouches for it."""
        return self.is_verified() and not self._is_assumed

    def notice_host_step(self) -> None:
        """Announce a step of the host's clock, of which the system tells nobody."""
        origin = _host_origin()
        step = origin - self._host_origin
        self._host_origin = origin
        if self._anchor is None and abs(step) > STEP_SECONDS:
            now = self.now()
            self._announce(Correction(now - timedelta(seconds=step), now, self.is_trusted()))

    async def wait_verified(self) -> None:
        """Return once the clock is verified, which is at once if it is."""
        while not self.is_verified():
            await self.wait_until(None, asyncio.Event())

    async def wait_until(self, moment: datetime | None, wake: asyncio.Event) -> None:
        """Return at `moment`, when `wake` is set, or when the clock is stepped or verified.

        Clears `wake`.
        """
        loop = asyncio.get_running_loop()
        origin = self.now().timestamp() - loop.time()
        self._sleepers.add(wake)
        try:
            while not wake.is_set():
                self.notice_host_step()
                now = self.now()
                left = LONGEST_WAIT_SECONDS if moment is None else (moment - now).total_seconds()
                if left <= 0 or abs(now.timestamp() - loop.time() - origin) > STEP_SECONDS:
                    return
                # Nothing tells us when the host's clock is stepped, so that one is watched.
                longest = STEP_CHECK_SECONDS if self._anchor is None else LONGEST_WAIT_SECONDS
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(max(left, 0.001), longest)):
                        await wake.wait()
        finally:
            self._sleepers.discard(wake)
            wake.clear()

    def _step(self, correction: Correction) -> None:
        self._anchor = _Anchor(correction.after)
        self._is_confirmed = True
        self._is_assumed = False
        self._announce(correction)

    def _announce(self, correction: Correction) -> None:
        if correction.seconds:
            self.corrected.send(correction)
        self._wake_sleepers()

    def _wake_sleepers(self) -> None:
        for sleeper in self._sleepers:
            sleeper.set()


def _host_origin() -> float:
    """Return the host's time of day at its boot, which changes only if its clock is stepped."""
    return time.time() - time.monotonic()
