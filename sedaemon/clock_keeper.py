"""Verifies the daemon's clock after a start, and stores how far it has come.

The clock is verified by whichever comes first:

- The host's time service says that it has synchronized.
- A device takes the time from its ESI, which `clusters/time/client.py` does.
- The host has no time service, and the clock is not behind the time that is stored.
- Ten minutes have passed, because a site without the internet must work too.

Each step of the clock is emitted as an event.
"""

import asyncio
import logging
from typing import Self

from sedaemon.clock import ACCURACY_SECONDS, Clock, Correction, iso
from sedaemon.events import Events
from sedaemon.store import Store, StoredValue, StoreError, Transaction
from sedaemon.tasks import Tasks, log_failure
from sedaemon.time_service import TimeService

LONGEST_UNVERIFIED_SECONDS = 600
SERVICE_CHECK_SECONDS = 2
LATE_SERVICE_CHECK_SECONDS = 300
# Rare, to spare SD cards.
SAVE_SECONDS = 3600
# The last time that the clock showed while it was verified, in seconds since 2000.
CLOCK_REACHED: StoredValue[int | None] = StoredValue("clock_reached", int)


class ClockKeeper:
    """Runs for as long as its `async with` block. A clock that needs no wait is verified first."""

    def __init__(self, clock: Clock, store: Store, events: Events) -> None:
        self._clock = clock
        self._store = store
        self._events = events
        self._tasks = Tasks()
        self._stored_time = 0

    async def __aenter__(self) -> Self:
        self._stored_time = await self._store.transaction(last_verified_time)
        self._clock.corrected.connect(self._report_correction)
        if not self._clock.is_verified():
            self._ask_host()
        self._tasks.spawn(self._verify())
        self._tasks.spawn(self._keep_saving())
        self._tasks.spawn(self._watch_for_steps())
        return self

    async def __aexit__(self, *_exception: object) -> None:
        self._clock.corrected.disconnect(self._report_correction)
        await self._tasks.stop()
        await self._save()

    def _ask_host(self) -> None:
        """Verify the clock if the host's time service, or the lack of one, allows that."""
        service = self._clock.time_service()
        is_behind = self._clock.zigbee_now() < self._stored_time - ACCURACY_SECONDS
        if service is TimeService.SYNCHRONIZED:
            self._clock.verify()
        elif service is TimeService.ABSENT and not is_behind:
            self._clock.verify(assumed=True)

    async def _verify(self) -> None:
        clock = self._clock
        if not clock.is_verified():
            await self._wait_for_a_source()
        while clock.is_assumed():
            await asyncio.sleep(LATE_SERVICE_CHECK_SECONDS)
            self._ask_host()

    async def _wait_for_a_source(self) -> None:
        clock = self._clock
        text = f"The clock says {iso(clock.now())}. Waiting up to ten minutes to verify that."
        self._events.emit("time.unverified", text)
        for _ in range(LONGEST_UNVERIFIED_SECONDS // SERVICE_CHECK_SECONDS):
            await asyncio.sleep(SERVICE_CHECK_SECONDS)
            clock.notice_host_step()
            self._ask_host()
            if clock.is_verified():
                self._events.emit("time.verified", "The clock is verified.")
                return
        clock.verify(assumed=True)
        if clock.is_set():
            text = "Nothing verified the clock in ten minutes, so it is taken to be right."
            self._events.emit("time.verified", text, logging.WARNING)

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(SAVE_SECONDS)
            await self._save()

    async def _watch_for_steps(self) -> None:
        """Keep one wait open, because it is a wait that notices a step of the host's clock."""
        while True:
            await self._clock.wait_until(None, asyncio.Event())

    async def _save(self) -> None:
        if self._clock.is_verified():
            try:
                await self._store.put(CLOCK_REACHED, self._clock.zigbee_now())
            except StoreError as error:
                log_failure(error)

    def _report_correction(self, correction: Correction) -> None:
        self._events.emit(
            "time.corrected",
            f"The clock moved from {iso(correction.before)} to {iso(correction.after)}.",
            seconds=correction.seconds,
        )


def last_verified_time(transaction: Transaction) -> int:
    """Return the last verified time. Until one is stored, the audit's last entry stands in."""
    if (stored := transaction.get(CLOCK_REACHED)) is not None:
        return stored
    entry = transaction.execute("SELECT at FROM audit ORDER BY id DESC LIMIT 1").fetchone()
    return 0 if entry is None else int(entry["at"])
