"""The Messaging client, which stores the message that an ESI has sent (SE 1.2a D.5.3).

It asks for the last message on finding an ESI, and obeys cancellations. It sends the user's
confirmation to each ESI that sent the message.
"""

import logging
from functools import partial
from typing import Literal

from sedaemon.clusters.dated import Entries, Entry, real_period
from sedaemon.clusters.messaging.message import (
    LONGEST_RESPONSE,
    PROTECTED_TEXT,
    Confirmation,
    Message,
)
from sedaemon.clusters.messaging.message_store import MessageStore, revised
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import EsiClient, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import messaging as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.messaging import MessageConfirmationControl
from sedaemon.zcl.types import ABSENT, NOW


class MessagingClient(EsiClient):
    """Holds the message that an ESI has sent, and confirms it for the user."""

    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.message_store = MessageStore(node, "messages.received")

    async def start(self) -> None:
        self.node.tasks.keep_running(self.message_store.run)

    async def found(self, server: Peer) -> None:
        held = await self.message_store.current()
        answer = await self.request(server, wire.GetLastMessage())
        if held and answer is Status.NOT_FOUND and _senders(held) == [server]:
            await self.message_store.cancel(held.id)
        await self.request(server, wire.GetMessageCancellation(self.node.clock.zigbee_now()))

    async def confirm(
        self, answer: Literal["yes", "no"] | None, response: str | None
    ) -> Entry[Message]:
        """Confirm the current message to each ESI that sent it (5.7.2.5). One must take it."""
        entry = await self.message_store.current()
        now = self.node.clock.zigbee_now()
        if entry is None:
            raise InputError("There is no message to confirm.")
        if entry.value.confirm == "answer" and not (answer or response):
            raise InputError("This message asks for an answer: yes, no, or a few words.")
        if len(octets := (response or "").encode()) > LONGEST_RESPONSE:
            raise InputError(f"A response holds {LONGEST_RESPONSE} bytes; this has {len(octets)}.")
        control = MessageConfirmationControl[answer.upper()] if answer else None
        command = wire.MessageConfirmation(
            entry.id,
            now,
            control or (MessageConfirmationControl(0) if octets else ABSENT),
            octets or ABSENT,
        )
        problems = [await self._confirm_to(sender, command) for sender in _senders(entry)]
        if all(problems):
            raise SedaemonError(" ".join(filter(None, problems)))
        text = f"Confirmed message {entry.id}."
        self.node.events.emit("message.confirmation_sent", text, logging.DEBUG, id=entry.id)
        confirmation = Confirmation(at=now, answer=answer, response=response)

        def store(entries: Entries[Message]) -> Entry[Message]:
            confirmed = revised(entries.get(entry.id) or entry, confirmation=confirmation)
            entries.put(confirmed)
            return confirmed

        return await self.message_store.messages.transaction(store)

    @handles(wire.DisplayMessage, wire.DisplayProtectedMessage)
    async def display(self, command: wire.Message, origin: Origin) -> Reply:
        if command.message_control.transmission is wire.Transmission.INTER_PAN_ONLY:
            return Status.INVALID_FIELD
        now = self.node.clock.zigbee_now()
        sender = (origin.peer.eui64, origin.peer.endpoint)
        message = Message.of(command, now)
        start, end = real_period(command.start_time, command.duration_in_minutes, now)

        def store(entries: Entries[Message]) -> None:
            entry = Entry(command.message_id, start, end, message)
            held = self.message_store.current_in(entries)
            is_new = True
            senders: set[tuple[str, int]] = {sender}
            if held and held.id == entry.id:
                senders.update(held.value.senders)
                is_new = held.value.text != message.text
            if held and not is_new:
                # The copy's period counts, because the first may have met a wrong clock.
                began = min(held.start, start) if command.start_time == NOW else start
                confirmation = held.value.confirmation or message.confirmation
                entry = revised(Entry(held.id, began, end, held.value), confirmation=confirmation)
            self.message_store.post_in(entries, revised(entry, senders=tuple(sorted(senders))))
            if is_new:
                # A protected message is for whoever has the password, not for the log.
                text = PROTECTED_TEXT if message.protected else message.text
                entries.transaction.emit(
                    "message.received", f"Message: {text}", id=entry.id, message=text
                )

        await self.message_store.messages.transaction(store)
        return None

    @handles(wire.CancelMessage)
    async def cancel(self, command: wire.CancelMessage) -> None:
        await self.message_store.cancel(command.message_id)

    @handles(wire.CancelAllMessages)
    async def cancel_all(self, command: wire.CancelAllMessages) -> None:
        time = command.implementation_date_time
        await self.node.store.transaction(partial(self.message_store.clear, time=time))

    async def _confirm_to(self, esi: Peer, command: wire.MessageConfirmation) -> str | None:
        """Send a confirmation to one ESI, and return what went wrong, if anything."""
        try:
            status = await self.request(esi, command)
        except RadioError as error:
            return str(error)
        if isinstance(status, Status) and status is not Status.SUCCESS:
            return f"The ESI refused the confirmation: {status.name}."
        return None


def _senders(entry: Entry[Message]) -> list[Peer]:
    return [Peer(Eui64(eui64), endpoint) for eui64, endpoint in entry.value.senders]
