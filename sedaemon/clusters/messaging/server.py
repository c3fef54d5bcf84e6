"""The Messaging server (SE 1.2a D.5.2)."""

from functools import partial

from sedaemon.clock import Correction
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.issue_times import IssueTimes
from sedaemon.clusters.messaging.message import Confirmation, Message, display
from sedaemon.clusters.messaging.message_store import MessageStore, revised
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction, get_value, put_value
from sedaemon.zcl import messaging as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.messaging import MessageConfirmationControl
from sedaemon.zcl.types import NOW

CANCELLATIONS = 3
_CLEARED = "messages.cancel_all"
# Whether that clearing was for now. It has then been done, whatever date a wrong clock gave it.
_CLEARED_AT_ONCE = "messages.cancel_all.at_once"


class MessagingServer(Server):
    definition = wire.CLUSTER
    publishes = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._publisher = Publisher(self, self._due)
        self.board = MessageStore(node, "messages", self._publisher.changed)
        self._issue_times = IssueTimes()
        # By apartment. The one for everybody is under None.
        self.boards: dict[str | None, MessageStore] = {None: self.board}
        for name in node.config.mdu.apartments:
            self.boards[name] = MessageStore(node, f"messages/{name}", self._publisher.changed)

    async def start(self) -> None:
        self._publisher.start()
        self.node.on_correction(self._corrected)
        for board in self.boards.values():
            self.node.tasks.keep_running(board.run)

    async def current_for(self, eui64: Eui64) -> Entry[Message] | None:
        """The newer of the building's message and that of the device's apartment."""
        current = [await board.current() for board in self._boards_for(eui64)]
        return max(filter(None, current), key=lambda entry: entry.id, default=None)

    async def post(self, message: Message, start: int, end: int) -> Entry[Message]:
        """It replaces the message before it at once, even if it starts later."""
        board = self.boards[message.apartment]

        def store(entries: Entries[Message]) -> Entry[Message]:
            entry = revised(Entry(entries.new_id(), start, end, message), at=entries.now)
            board.post_in(entries, entry)
            if self._clearing_time(entries.db, entries.now) == NOW:
                put_value(entries.db, _CLEARED, None)
            return entry

        entry = await board.messages.transaction(store)
        self._issue_times.note(entry.id, entry.value.at)
        self._publisher.changed()
        self.node.events.emit("message.sent", f"Message {entry.id} is out.", id=entry.id)
        return entry

    async def clear(self, time: int) -> None:
        """Cancel All Messages. It is offered to clients until another message is posted."""
        # The second may have turned since the order was given the present time.
        is_for_now = 0 <= self.node.clock.zigbee_now() - time <= 1

        def store(db: Transaction) -> None:
            put_value(db, _CLEARED, time)
            put_value(db, _CLEARED_AT_ONCE, is_for_now)

        await self.node.store.transaction(store)
        for board in self.boards.values():
            await board.clear(time)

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
        yes, no = (bit in control for bit in (control.YES, control.NO))
        confirmation = Confirmation(
            device=origin.peer.eui64,
            at=command.confirmation_time or self.node.clock.zigbee_now(),
            answer=None if yes == no else "yes" if yes else "no",
            response=(command.message_confirmation_response or b"").decode(errors="replace")
            or None,
        )

        def store(entries: Entries[Message]) -> Entry[Message] | None:
            entry = entries.get(command.message_id)
            # The first confirmation stands.
            if entry is not None and entry.value.confirmation is None:
                entries.put(revised(entry, confirmation=confirmation))
            return entry

        # In a building, one apartment does not answer for all.
        home = self.node.config.mdu.apartment_of(origin.peer.eui64)
        if self.node.config.mdu.apartments and home is None:
            return Status.NOT_FOUND
        before = await self.boards[home].messages.transaction(store)
        if before is None:
            return Status.NOT_FOUND
        if before.value.confirmation is None:
            self._publisher.changed()
            self.node.events.emit(
                "message.confirmed",
                f"{self.node.directory.label(origin.peer.eui64)} confirmed message {before.id}.",
                id=before.id,
                **confirmation.model_dump(),
            )
        return None

    def _corrected(self, correction: Correction) -> None:
        if issue_times := self._issue_times.correct(correction):
            for board in self.boards.values():
                self.node.tasks.spawn(board.redate(issue_times))

    def _boards_for(self, eui64: Eui64) -> list[MessageStore]:
        home = self.node.config.mdu.apartment_of(eui64)
        return [self.board] if home is None else [self.board, self.boards[home]]

    async def _due(self, peer: Peer) -> Due:
        now = self.node.clock.zigbee_now()
        unended: list[Entry[Message]] = []
        for board in self._boards_for(peer.eui64):
            unended += await board.messages.ending_after(now)
        unended.sort(key=lambda entry: entry.id)
        # The newest replaces all others. Once it is over, a client that missed it may still
        # show one of those, so the last few are cancelled by name.
        live = [entry for entry in unended if not entry.value.withdrawn]
        told = live[-1:] or unended[-CANCELLATIONS:]
        publications = [self._publication(entry, peer) for entry in told]
        until = min((entry.end for entry in told), default=FOREVER)
        if (time := await self.node.store.get(_CLEARED)) is not None:
            sent = await self.node.store.transaction(lambda db: self._clearing_time(db, now))
            if sent is not None:
                publications.append(
                    Publication(f"clear/{time}", partial(wire.CancelAllMessages, sent))
                )
        return Due(publications, until)

    def _clearing_time(self, db: Transaction, now: int) -> int | None:
        """Return the time of Cancel All Messages as it is sent, or None if there is none.

        One that has been done is for NOW. A client whose clock is behind would otherwise wait for a
        past time, and hit a later message.
        """
        time: int | None = get_value(db, _CLEARED)
        if time is None:
            return None
        is_past = time <= now and self.node.clock.is_verified()
        return NOW if is_past or get_value(db, _CLEARED_AT_ONCE) else time

    def _publication(self, entry: Entry[Message], peer: Peer) -> Publication:
        if entry.value.withdrawn:
            return _cancellation(entry)
        clock = self.node.clock
        return Publication(_key(entry), lambda: display(entry, clock.zigbee_now(), self.room(peer)))


def _key(entry: Entry[Message]) -> str:
    # Once confirmed it goes out again, so that other displays stop asking (Table D-118).
    return f"{'confirmed' if entry.value.confirmation else 'display'}/{entry.id}"


def _cancellation(entry: Entry[Message]) -> Publication:
    return Publication(f"cancel/{entry.id}", lambda: wire.CancelMessage(entry.id))
