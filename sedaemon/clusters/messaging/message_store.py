"""The rules that both sides share: one message at a time, and cancellation (SE 1.2a D.5.1)."""

import asyncio
import dataclasses
from collections.abc import Callable, Mapping

from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.messaging.message import Message
from sedaemon.clusters.timer import run_when_due
from sedaemon.network.node import Node
from sedaemon.store import put_value
from sedaemon.zcl.types import NOW

KEPT_MESSAGES = 200


class MessageStore:
    """Of all its messages, at most one is not withdrawn."""

    def __init__(self, node: Node, name: str, changed: Callable[[], None]) -> None:
        self._node = node
        self.changed = changed
        self._clearing = f"{name}.clear_at"
        self._wake = asyncio.Event()
        self.messages = Schedule(node, name, Message)

    async def current(self) -> Entry[Message] | None:
        """Shown now, or waiting for its start."""
        return await self.messages.transaction(self.current_in)

    def current_in(self, entries: Entries[Message]) -> Entry[Message] | None:
        unended = entries.ending_after(entries.now)
        return next((entry for entry in unended if not entry.value.withdrawn), None)

    def post_in(self, entries: Entries[Message], entry: Entry[Message]) -> None:
        entries.put(entry)
        others = [other for other in entries.newest() if other.id != entry.id]
        # One that has ended is marked too, or a clock that steps back would bring it back.
        for other in others:
            if not other.value.withdrawn:
                reason = "replaced" if other.end > entries.now else "ended"
                entries.put(revised(other, withdrawn=reason))
        others.sort(key=lambda other: (other.value.at, other.id), reverse=True)
        entries.remove(other.id for other in others[KEPT_MESSAGES - 1 :])

    async def cancel(self, message_id: int | None) -> Entry[Message] | None:
        """The current message if it has that id, or any id for None."""
        return await self._cancel(lambda entries: self._cancel_in(entries, message_id))

    async def clear(self, time: int) -> None:
        """Cancel whatever message there is at `time`."""
        clock = self._node.clock
        age = clock.zigbee_now() - time
        # An unverified clock cannot tell that a time is past, but for one that it has just given.
        if time == NOW or 0 <= age <= 1 or (age > 0 and clock.is_verified()):
            await self._cancel(self._clear_in)
        else:
            await self._node.store.put(self._clearing, time)
            self._wake.set()
            self.changed()

    async def redate(self, issue_times: Mapping[int, int]) -> None:
        """Move the messages for "now" that a wrong clock has dated to their true times."""

        def store(entries: Entries[Message]) -> None:
            for message_id, time in issue_times.items():
                if (entry := entries.get(message_id)) and entry.value.immediate:
                    step = time - entry.value.at
                    end = FOREVER if entry.end == FOREVER else entry.end + step
                    moved = dataclasses.replace(entry, start=entry.start + step, end=end)
                    entries.put(revised(moved, at=time))

        await self.messages.transaction(store)
        self.changed()

    def cancel_earlier_in(self, entries: Entries[Message], time: int) -> Entry[Message] | None:
        """The current message, if it began before that time. The caller then says `changed`."""
        entry = self.current_in(entries)
        return self._cancel_in(entries, entry.id) if entry and entry.start < time else None

    async def run(self) -> None:
        await run_when_due(self._node.clock, self._clear_if_due, self._wake)

    async def _clear_if_due(self) -> int:
        time: int = await self._node.store.get(self._clearing) or FOREVER
        if time > self._node.clock.zigbee_now():
            return time
        await self._cancel(self._clear_in)
        return FOREVER

    async def _cancel(
        self, work: Callable[[Entries[Message]], Entry[Message] | None]
    ) -> Entry[Message] | None:
        cancelled = await self.messages.transaction(work)
        if cancelled is not None:
            text = f"Message {cancelled.id} is cancelled."
            self._node.events.emit("message.cancelled", text, id=cancelled.id)
        self.changed()
        return cancelled

    def _clear_in(self, entries: Entries[Message]) -> Entry[Message] | None:
        put_value(entries.db, self._clearing, None)
        return self._cancel_in(entries, None)

    def _cancel_in(
        self, entries: Entries[Message], message_id: int | None
    ) -> Entry[Message] | None:
        entry = self.current_in(entries)
        if entry is None or message_id not in (None, entry.id):
            return None
        entry = revised(entry, withdrawn="cancelled")
        entries.put(entry)
        return entry


def revised(entry: Entry[Message], **changes: object) -> Entry[Message]:
    return dataclasses.replace(entry, value=entry.value.model_copy(update=changes))
