"""Stores the messages of a Messaging server or client, of which one is current (SE 1.2a D.5.1).

A new message replaces the one before. A timer carries out a Cancel All Messages at its time, and
the messages for "now" can be dated again when the clock is corrected.
"""

import asyncio
import dataclasses
from collections.abc import Mapping
from functools import partial

from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.messaging.message import Message
from sedaemon.clusters.timer import run_when_due
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl.types import NOW

KEPT_MESSAGES = 200

# The time at which a store's message is to be cancelled, after a Cancel All Messages for later.
CLEAR_AT: StoredValue[int | None] = StoredValue("{schedule}.clear_at", int)


class MessageStore:
    """Keeps a list of messages, of which at most one is not withdrawn."""

    def __init__(self, node: Node, name: str) -> None:
        self._node = node
        # Sent after a message is posted, moved or cancelled, and after a Cancel All Messages.
        self.changed: Signal[[]] = Signal()
        self._clear_at = CLEAR_AT.of(schedule=name)
        self._wake = asyncio.Event()
        self.messages = Schedule(node, name, Message)

    async def current(self) -> Entry[Message] | None:
        """Return the message that is shown now, or is waiting for its start."""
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
        entries.transaction.after_commit(self.changed.send)

    async def cancel(self, message_id: int | None) -> Entry[Message] | None:
        """Cancel and return the current message, if it has that id. None matches any id."""
        return await self.messages.transaction(lambda entries: self._cancel_in(entries, message_id))

    def clear(self, transaction: Transaction, time: int) -> None:
        """Cancel whatever message there is at `time`."""
        age = transaction.now - time
        # An unverified clock cannot tell that a time is past, but for one that it has just given.
        if time == NOW or 0 <= age <= 1 or (age > 0 and transaction.is_time_verified):
            self._clear_now(transaction)
        else:
            transaction.put(self._clear_at, time)
            transaction.after_commit(self._wake.set)
            transaction.after_commit(self.changed.send)

    async def redate(self, issue_times: Mapping[int, int]) -> None:
        """Move the messages for "now" that a wrong clock has dated to their true times."""

        def store(entries: Entries[Message]) -> None:
            for message_id, time in issue_times.items():
                if (entry := entries.get(message_id)) and entry.value.immediate:
                    step = time - entry.value.at
                    end = FOREVER if entry.end == FOREVER else entry.end + step
                    moved = dataclasses.replace(entry, start=entry.start + step, end=end)
                    entries.put(revised(moved, at=time))
            entries.transaction.after_commit(self.changed.send)

        await self.messages.transaction(store)

    def cancel_earlier(self, transaction: Transaction, time: int) -> None:
        """Cancel the current message, if it began before that time."""
        entries = self.messages.within(transaction)
        entry = self.current_in(entries)
        if entry and entry.start < time:
            self._cancel_in(entries, entry.id)

    def forget_earlier(self, transaction: Transaction, time: int) -> None:
        """Delete the messages that began before that time."""
        entries = self.messages.within(transaction)
        entries.remove(entry.id for entry in entries.newest() if entry.start < time)

    async def run(self) -> None:
        """Carry out each Cancel All Messages at its time."""
        clear_if_due = partial(self._node.store.transaction, self._clear_if_due)
        await run_when_due(self._node.clock, clear_if_due, self._wake)

    def _clear_if_due(self, transaction: Transaction) -> int:
        time = transaction.get(self._clear_at) or FOREVER
        if time > transaction.now:
            return time
        self._clear_now(transaction)
        return FOREVER

    def _clear_now(self, transaction: Transaction) -> None:
        transaction.put(self._clear_at, None)
        self._cancel_in(self.messages.within(transaction), None)
        transaction.after_commit(self.changed.send)

    def _cancel_in(
        self, entries: Entries[Message], message_id: int | None
    ) -> Entry[Message] | None:
        entry = self.current_in(entries)
        if entry is None or message_id not in (None, entry.id):
            return None
        entry = revised(entry, withdrawn="cancelled")
        entries.put(entry)
        entries.transaction.emit(
            "message.cancelled", f"Message {entry.id} is cancelled.", id=entry.id
        )
        entries.transaction.after_commit(self.changed.send)
        return entry


def revised(entry: Entry[Message], **changes: object) -> Entry[Message]:
    return dataclasses.replace(entry, value=entry.value.model_copy(update=changes))
