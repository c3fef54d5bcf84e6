"""The Messaging server, which stores, publishes and cancels an operator's messages (SE 1.2a D.5.2).

A message is for everybody or for one apartment, and a device is sent the newer of the two. The
server records the first confirmation of each, and dates the messages for "now" again when the clock
is corrected.
"""

from datetime import timedelta
from functools import partial
from typing import Literal

from sedaemon.clock import Correction
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.issue_times import IssueTimes
from sedaemon.clusters.messaging.message import Confirmation, Message, display, text_room
from sedaemon.clusters.messaging.message_store import MessageStore, revised
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import messaging as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.messaging import MessageConfirmationControl
from sedaemon.zcl.types import NOW

# How many withdrawn messages are cancelled by name.
CANCELLATIONS = 3
# The time of the last Cancel All Messages, for as long as it is offered to clients.
_CLEARED: StoredValue[int | None] = StoredValue("messages.cancel_all", int)
# Whether that clearing was for now. It has then been done, whatever date a wrong clock gave it.
_CLEARED_AT_ONCE: StoredValue[bool] = StoredValue(
    "messages.cancel_all.at_once", bool, default=False
)


class MessagingServer(Server):
    """Publishes an ESI's messages, to everybody or one apartment, and records confirmations."""

    definition = wire.CLUSTER
    publishes = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._publisher = Publisher(self, self._due)
        self.message_store = MessageStore(node, "messages")
        self._issue_times = IssueTimes()
        # By apartment. The one for everybody is under None.
        self.message_stores: dict[str | None, MessageStore] = {None: self.message_store}
        for name in node.config.mdu.apartments:
            self.message_stores[name] = MessageStore(node, f"messages/{name}")
        for message_store in self.message_stores.values():
            message_store.changed.connect(self._publisher.changed)

    async def start(self) -> None:
        self._publisher.start()
        self.node.clock_corrected.connect(self._corrected)
        for message_store in self.message_stores.values():
            self.node.tasks.keep_running(message_store.run)

    async def current_for(self, eui64: Eui64) -> Entry[Message] | None:
        """Return the newer of the building's message and that of the device's apartment."""
        current = [
            await message_store.current() for message_store in self._message_stores_for(eui64)
        ]
        return max(filter(None, current), key=lambda entry: entry.id, default=None)

    async def post(
        self, message: Message, start: int, duration: timedelta | None
    ) -> Entry[Message]:
        """Publish a message, which replaces the one before it at once, even if it starts later.

        Without a duration, it lasts until it is replaced or cancelled.
        """
        now = self.node.clock.zigbee_now()
        end = start + int(duration.total_seconds()) if duration else FOREVER
        if not message.text.strip():
            raise InputError("The message is blank. To show none, use `sedaemon message cancel`.")
        if duration and duration % timedelta(minutes=1):
            raise InputError("A message lasts a whole number of minutes.")
        if end <= now:
            raise InputError("That message would be over already.")
        is_for_building = self.node.config.mdu.apartments and message.apartment is None
        if is_for_building and message.confirm != "no":
            raise InputError(
                "One apartment's confirmation would stand for the whole building. "
                "Name an apartment."
            )
        message_store = self.message_stores[message.apartment]

        def store(entries: Entries[Message]) -> Entry[Message]:
            transaction = entries.transaction
            entry = Entry(entries.new_id(), start, end, message)
            entry = revised(entry, at=entries.now, immediate=start <= now)
            message_store.post_in(entries, entry)
            if _clearing_time(transaction) == NOW:
                transaction.put(_CLEARED, None)
            transaction.after_commit(partial(self._issue_times.note, entry.id, entries.now))
            transaction.emit("message.sent", f"Message {entry.id} is out.", id=entry.id)
            return entry

        return await message_store.messages.transaction(store)

    async def cancel(self, message_id: int | None, apartment: str | None) -> Entry[Message]:
        """Cancel an apartment's current message, or else the one for everybody.

        With an id and no apartment, cancel the current message of that id, whomever it is for.
        """
        message_stores = [self.message_stores[apartment]]
        if message_id is not None and apartment is None:
            message_stores = list(self.message_stores.values())
        for message_store in message_stores:
            if entry := await message_store.cancel(message_id):
                return entry
        if message_id is None:
            raise InputError("There is no current message. See `sedaemon message list`.")
        raise InputError("That is not the current message. See `sedaemon message list`.")

    async def clear(self, time: int) -> None:
        """Publish Cancel All Messages, which is offered to clients until a message is posted."""

        def store(transaction: Transaction) -> None:
            transaction.put(_CLEARED, time)
            # The second may have turned since the caller read the present time.
            transaction.put(_CLEARED_AT_ONCE, 0 <= transaction.now - time <= 1)
            for message_store in self.message_stores.values():
                message_store.clear(transaction, time)

        await self.node.store.transaction(store)

    def cut_short_for(self, message: Message) -> list[Eui64]:
        """Return the bound devices that have room for only the beginning of the text."""
        size = len(message.text.encode())
        return [
            peer.eui64
            for peer in self.bound()
            if size > text_room(self.room(peer))
            and message.apartment in (None, self.node.config.mdu.apartment_of(peer.eui64))
        ]

    async def receivers(self, entry: Entry[Message]) -> list[Eui64]:
        return await self._publisher.receivers(_key(entry))

    @handles(wire.GetLastMessage)
    async def last_message(self, _request: wire.GetLastMessage, origin: Origin) -> Reply:
        entry = await self.current_for(origin.peer.eui64)
        now = self.node.clock.zigbee_now()
        return [display(entry, now, self.room(origin.peer))] if entry else []

    @handles(wire.GetMessageCancellation)
    async def cancellation(self, request: wire.GetMessageCancellation) -> Reply:
        clock = self.node.clock
        time = await self.node.store.get(_CLEARED)
        if not time or time < request.earliest_implementation_time:
            return []
        may_be_misdated = time > clock.zigbee_now() or not clock.is_verified()
        if may_be_misdated and await self.node.store.get(_CLEARED_AT_ONCE):
            return []
        return [wire.CancelAllMessages(time)]

    @handles(wire.MessageConfirmation)
    async def confirmed(self, command: wire.MessageConfirmation, origin: Origin) -> Reply:
        control = command.message_confirmation_control or MessageConfirmationControl(0)
        confirmation = Confirmation(
            device=origin.peer.eui64,
            at=command.confirmation_time or self.node.clock.zigbee_now(),
            answer=_answer_in(control),
            response=(command.message_confirmation_response or b"").decode(errors="replace")
            or None,
        )

        device = self.node.directory.label(origin.peer.eui64)

        def store(entries: Entries[Message]) -> Status | None:
            entry = entries.get(command.message_id)
            if entry is None:
                return Status.NOT_FOUND
            # The first confirmation stands.
            if entry.value.confirmation is None:
                entries.put(revised(entry, confirmation=confirmation))
                entries.transaction.after_commit(self._publisher.changed)
                text = f"{device} confirmed message {entry.id}."
                entries.transaction.emit(
                    "message.confirmed", text, id=entry.id, **confirmation.model_dump()
                )
            return None

        # In a building, one apartment does not answer for all.
        home = self.node.config.mdu.apartment_of(origin.peer.eui64)
        if self.node.config.mdu.apartments and home is None:
            return Status.NOT_FOUND
        return await self.message_stores[home].messages.transaction(store)

    def _corrected(self, correction: Correction) -> None:
        if issue_times := self._issue_times.correct(correction):
            for message_store in self.message_stores.values():
                self.node.tasks.spawn(message_store.redate(issue_times))

    def _message_stores_for(self, eui64: Eui64) -> list[MessageStore]:
        home = self.node.config.mdu.apartment_of(eui64)
        return (
            [self.message_store]
            if home is None
            else [self.message_store, self.message_stores[home]]
        )

    async def _due(self, peer: Peer) -> Due:
        now = self.node.clock.zigbee_now()
        unended: list[Entry[Message]] = []
        for message_store in self._message_stores_for(peer.eui64):
            unended += await message_store.messages.ending_after(now)
        unended.sort(key=lambda entry: entry.id)
        # The newest replaces all others. Once it is over, a client that missed it may still
        # show one of those, so the last few are cancelled by name.
        live = [entry for entry in unended if not entry.value.withdrawn]
        published = live[-1:] or unended[-CANCELLATIONS:]
        publications = [self._publication(entry, peer) for entry in published]
        until = min((entry.end for entry in published), default=FOREVER)
        if (time := await self.node.store.get(_CLEARED)) is not None:
            sent = await self.node.store.transaction(_clearing_time)
            if sent is not None:
                publications.append(
                    Publication(f"clear/{time}", partial(wire.CancelAllMessages, sent))
                )
        return Due(publications, until)

    def _publication(self, entry: Entry[Message], peer: Peer) -> Publication:
        if entry.value.withdrawn:
            return _cancellation(entry)
        clock = self.node.clock
        return Publication(_key(entry), lambda: display(entry, clock.zigbee_now(), self.room(peer)))


def _clearing_time(transaction: Transaction) -> int | None:
    """Return the time of Cancel All Messages as it is sent, or None if there is none.

    One that has been done is for NOW. A client whose clock is behind would otherwise wait for a
    past time, and hit a later message.
    """
    time = transaction.get(_CLEARED)
    if time is None:
        return None
    is_past = time <= transaction.now and transaction.is_time_verified
    return NOW if is_past or transaction.get(_CLEARED_AT_ONCE) else time


def _answer_in(control: MessageConfirmationControl) -> Literal["yes", "no"] | None:
    """Return the answer, unless the control gives none or both."""
    is_yes = MessageConfirmationControl.YES in control
    if is_yes == (MessageConfirmationControl.NO in control):
        return None
    return "yes" if is_yes else "no"


def _key(entry: Entry[Message]) -> str:
    # Once confirmed it goes out again, so that other displays stop asking (Table D-118).
    return f"{'confirmed' if entry.value.confirmation else 'display'}/{entry.id}"


def _cancellation(entry: Entry[Message]) -> Publication:
    return Publication(f"cancel/{entry.id}", lambda: wire.CancelMessage(entry.id))
