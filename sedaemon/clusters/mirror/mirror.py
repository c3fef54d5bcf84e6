"""One endpoint of the pool: whose it is, what it holds, and what waits there for the meter."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Container, Iterable
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from sedaemon.clock import Correction
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.issue_times import IssueTimes
from sedaemon.clusters.metering import (
    FORMATTING,
    IDENTITY,
    ChangeSupplyForwarder,
    MeteringServer,
    MeterRegistry,
    commodity_of,
)
from sedaemon.clusters.mirror import schemes
from sedaemon.clusters.mirror.backfill import REGISTERS, Backfill
from sedaemon.clusters.mirror.command_buffer import CHANGE_SUPPLY, BufferedCommand, CommandBuffer
from sedaemon.clusters.mirror.pending_publications import (
    CRITICAL_PEAK,
    cleared_by,
    current_news,
    kind_of,
    send_critical_peaks,
)
from sedaemon.clusters.mirror.schemes import FUNCTIONAL, Flag, FlagScheme, Kind, OwnScheme
from sedaemon.clusters.mirror.shares import Shares
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.store import Transaction
from sedaemon.zcl import catalogue, prepayment
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import ClusterDefinition
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import AttributeRecord, DefaultResponse, Status
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.metering import FunctionalNotificationFlags as Functional

T = TypeVar("T")

# A meter is taken for lost after so many missed reports. One that states no interval has a day.
MISSED_REPORTS, UNSTATED_SECONDS = 3, 86_400
MAX_RELAYING = 64
_FROM_THE_HOME = Functional.STAY_AWAKE_REQUEST_HAN
_FROM_THE_ESI = Functional.STAY_AWAKE_REQUEST_WAN
_STATIC = ("metering_device_type", *FORMATTING, *IDENTITY)


class MirrorState(BaseModel):
    eui64: str
    meter_endpoint: int
    reported_at: int | None = None
    # When each attribute was last reported, by cluster and attribute id.
    reported: dict[int, dict[int, int]] = Field(default_factory=dict)
    # For the values that release 0.1.0 stored without a time: its last report.
    undated_at: int | None = None
    # From Configure Mirror.
    event_id: int = 0
    report_seconds: int = 0
    notifies: bool = False
    scheme: int = 0
    own_scheme: OwnScheme | None = None
    # What the ESI's own servers have for the meter, and the keys of those that it has fetched.
    news: dict[str, Kind] = Field(default_factory=dict)
    fetched: list[str] = Field(default_factory=list)
    shares: Shares = Field(default_factory=Shares)

    def offer(self, news: dict[str, Kind]) -> list[Kind]:
        """Those that are still to be fetched."""
        self.news = news
        self.fetched = [key for key in self.fetched if key in news]
        return [kind for key, kind in news.items() if key not in self.fetched]

    def unfetched(self, kinds: Container[Kind]) -> list[str]:
        return [key for key, kind in self.news.items() if kind in kinds and key not in self.fetched]


class Mirror:
    def __init__(
        self, node: Node, meters: MeterRegistry, endpoint: int, timer: asyncio.Event
    ) -> None:
        self.node = node
        self.endpoint = endpoint
        # None while it is free. Like `values`, it follows the store.
        self.state: MirrorState | None = None
        self.values: dict[int, dict[str, Any]] = {}
        # Servers of the ESI that push to the meter. Each says what it still has to deliver.
        self.senders: list[Callable[[Mirror], Awaitable[list[Kind]]]] = []
        self._meters = meters
        self._backfill = Backfill(meters)
        self._timer = timer
        self._forwarding = False
        self._wanted: set[Flag | None] = set()
        self._relaying = 0
        self._held_at = IssueTimes()
        # The sequence number of the meter's last request for each kind of news.
        self._asked_as: dict[Kind, int] = {}

    @property
    def owner(self) -> Peer | None:
        state = self.state
        return Peer(Eui64(state.eui64), state.meter_endpoint, via=self.endpoint) if state else None

    @property
    def is_trusted(self) -> bool:
        """Whether the configuration names its meter, so that it may offer an account."""
        owner = self.owner
        return owner is not None and owner.eui64 in self.node.config.metering.named_meters

    @property
    def commodity(self) -> str | None:
        stated = self.values.get(wire.CLUSTER.id, {}).get("metering_device_type")
        return None if stated is None else commodity_of(wire.MeteringDeviceType(stated).unmirrored)

    @property
    def scheme(self) -> FlagScheme:
        state = self.state
        return (state and schemes.scheme(state.scheme, state.own_scheme)) or FlagScheme(0, (), {})

    def reported_at(self, cluster: ClusterDefinition, name: str) -> int:
        """Return when the meter last stated an attribute, or 0 if that is unknown."""
        if self.state is None:
            return 0
        times = self.state.reported.get(cluster.id, {})
        return times.get(cluster.server_attributes[name].id, self.state.undated_at or 0)

    def load(self, transaction: Transaction) -> None:
        self.state = self._stored(transaction)
        self.values = {}
        rows = transaction.execute("SELECT * FROM mirror_values WHERE mirror = ?", (self.endpoint,))
        for row in rows:
            self._remember(row["cluster"], [AttributeRecord.from_bytes(row["record"])])
        if not self.is_trusted:
            # A top-up may have been taken while the meter was still named.
            CommandBuffer(transaction, self.endpoint).discard(prepayment.CLUSTER.id)

    async def change(self, job: Callable[[Transaction, MirrorState], T]) -> T:
        """`job` may change the state that it is given."""

        def run(transaction: Transaction) -> T:
            if (state := self._stored(transaction)) is None:
                raise SedaemonError(f"Mirror {self.endpoint} has just been removed.")
            result = job(transaction, state)
            transaction.execute(
                "UPDATE mirrors SET json = ?1 WHERE endpoint = ?2 AND json != ?1",
                (state.model_dump_json(), self.endpoint),
            )
            transaction.after_commit(partial(self._follow, state))
            return result

        return await self.node.store.transaction(run)

    async def mail(self, job: Callable[[CommandBuffer], T]) -> T:
        return await self.node.store.transaction(
            lambda transaction: job(CommandBuffer(transaction, self.endpoint))
        )

    async def store(self, intake: Client, records: list[AttributeRecord]) -> None:
        """A report's values, and the reading among them, in one transaction."""
        cluster = intake.definition.id
        table = intake.peer_attributes
        held = self.values.get(cluster, {})
        reading = {name: held[name] for name in _STATIC if name in held}
        reading |= {each.name: r.value for r in records if (each := table.get(r.attribute_id))}
        is_reading = cluster == wire.CLUSTER.id and self.node.clock.is_set()
        if is_reading and self.scheme.attributes and self.state and (owner := self.owner):
            reading = await self._backfill.divert(intake, owner, reading, self.state.report_seconds)
        # In the order of their ids, a meter's first registers come before their scale.
        is_described = "metering_device_type" in held and "unit_of_measure" in held
        earlier = {name: held[name] for name in REGISTERS if name in held and not is_described}

        def job(transaction: Transaction, state: MirrorState) -> None:
            transaction.executemany(
                "INSERT INTO mirror_values VALUES (?1, ?2, ?3, ?4) "
                "ON CONFLICT (mirror, cluster, attribute) DO UPDATE SET record = ?4 "
                "WHERE record != ?4",
                [(self.endpoint, cluster, r.attribute_id, r.to_bytes()) for r in records],
            )
            transaction.after_commit(partial(self._remember, cluster, records))
            times = state.reported.setdefault(cluster, {})
            times |= {record.attribute_id: max(transaction.now, 0) for record in records}
            if is_reading:
                state.reported_at = transaction.now
                peer = Peer(Eui64(state.eui64), state.meter_endpoint)
                meter = self._meters.heard(transaction, peer, reading)
                if earlier and meter.scale and meter.commodity and not meter.registers:
                    self._meters.heard(transaction, peer, earlier | reading)

        await self.change(job)

    async def hold(self, command: Command, origin: Origin | None) -> Status:
        """D.3.4.4.3: keep a command until the meter wakes."""
        if not self.scheme.attributes:
            return Status.UNSUP_CLUSTER_COMMAND
        lifetime = self.node.config.metering.command_lifetime
        expires = self.node.clock.zigbee_now() + int(lifetime.total_seconds())

        def add(transaction: Transaction, state: MirrorState) -> Status:
            shares = state.shares.model_copy(deep=True)
            passed = shares.to_meter(transaction, command, origin, expires) if origin else command
            if isinstance(passed, Status):
                return passed
            mailbox = CommandBuffer(transaction, self.endpoint)
            if not mailbox.add(passed, origin, expires):
                return Status.INSUFFICIENT_SPACE
            transaction.after_commit(
                partial(self._held_at.note, mailbox.waiting()[-1].id, transaction.now)
            )
            state.shares = shares
            return Status.NOTIFICATION_PENDING

        return await self.change(add)

    def relays(self) -> list[ChangeSupplyForwarder]:
        """Return those of the supplies whose contactor is in the meter's device."""
        owner = self.owner
        return [
            server.relay
            for server in self.node.all(MeteringServer)
            if owner and server.supply.switchable and server.settings.source == owner.eui64
        ]

    async def waiting_kinds(self) -> list[Kind]:
        """Return what the meter would be sent if it woke now."""
        held = [letter.kind for letter in await self.mail(CommandBuffer.waiting)]
        return [CHANGE_SUPPLY, *held] if await self._due_relay() else held

    async def flags(self) -> dict[int, int]:
        """By attribute id. They follow from what waits, so none clears before all is fetched."""
        waiting = await self.mail(CommandBuffer.waiting)
        scheme = self.scheme
        words = dict.fromkeys(range(8), 0)
        values = self.values.get(wire.CLUSTER.id, {})
        if not (scheme.attributes and (owner := self.owner)):
            return words
        news = await current_news(self.node, owner.eui64, values.get("metering_device_type"))
        for kind in await self.change(lambda _, state: state.offer(news.kinds)):
            if kind in news.pushed:
                words[FUNCTIONAL] |= int(_FROM_THE_ESI)
            if flag := scheme.flags.get(kind):
                words[flag.attribute] |= flag.mask
        for letter in waiting:
            stay = _FROM_THE_HOME if letter.origin else _FROM_THE_ESI
            attribute, mask = scheme.flags.get(letter.kind, (FUNCTIONAL, int(stay)))
            words[attribute] |= mask
        for relay in self.relays():
            await self.node.store.transaction(relay.review)
        if await self._due_relay():
            attribute, mask = scheme.flags.get(CHANGE_SUPPLY, (FUNCTIONAL, int(_FROM_THE_ESI)))
            words[attribute] |= mask
        for sender in self.senders:
            for kind in await sender(self):
                words[FUNCTIONAL] |= int(_FROM_THE_ESI)
                if flag := scheme.flags.get(kind):
                    words[flag.attribute] |= flag.mask
        if self._backfill.is_running:
            words[FUNCTIONAL] |= int(_FROM_THE_ESI)
        if "unit_of_measure" not in values:
            words[FUNCTIONAL] |= int(Functional.PUSH_STATIC_METERING)
        return words

    def asked(self, request: Command, sequence: int) -> None:
        """The meter has sent one of the ESI's servers a request."""
        kinds, count = cleared_by(request)
        self._asked_as |= dict.fromkeys(kinds, sequence)
        if self.state and (keys := self.state.unfetched(kinds)[:count]):
            self.node.tasks.spawn(self._note_fetched(keys))

    def missed(self, kind: Kind, sequence: int) -> None:
        """A command has not reached the meter. Unless it is a reply, its server tries again."""

        def note(_: Transaction, state: MirrorState) -> None:
            state.fetched = [key for key in state.fetched if state.news.get(key) != kind]

        if self.state and self._asked_as.get(kind) == sequence:
            self.node.tasks.spawn(self.change(note))

    async def send_critical_peaks(self) -> bool:
        """False if the meter has them all."""
        keys = self.state.unfetched({kind_of(CRITICAL_PEAK)}) if self.state else []
        if keys and (owner := self.owner):
            device_type = self.values[wire.CLUSTER.id]["metering_device_type"]
            with contextlib.suppress(RadioError):
                await send_critical_peaks(self.node, owner.eui64, device_type, set(keys))
                await self._note_fetched(keys)
        return bool(keys)

    def forward(self, flags: Iterable[Flag | None]) -> None:
        """Send the meter what waits under these flags. None is for those without one."""
        asked = set(flags)
        if self.scheme.flags.get(CHANGE_SUPPLY) in asked and self.relays():
            self.node.tasks.spawn(self._deliver_supply_order())
        self._wanted |= asked
        self._backfill.awake.set()
        if not self._forwarding:
            self._forwarding = True
            self.node.tasks.spawn(self._forward())

    async def answered(self, cluster: int, reply: Command, sequence: int) -> bool:
        """Pass a reply on to whoever asked. False if nobody did."""
        now = self.node.clock.zigbee_now()

        def match(mailbox: CommandBuffer) -> BufferedCommand | None:
            if letter := mailbox.answered_by(cluster, reply, sequence):
                mailbox.mark_delivered(letter, now)
            return letter

        if (letter := await self.mail(match)) is None:
            return False
        if letter.origin:
            asker = letter.origin.peer
            if cluster == wire.CLUSTER.id:
                reply = await self._renumbered(reply, letter.kind[1], letter.origin)
            if self._as_seen_by(asker, cluster, reply) is None:
                reply = DefaultResponse(letter.kind[1], Status.NOT_FOUND)
            self.relay(asker, cluster, reply, letter.origin.sequence)
        elif isinstance(reply, DefaultResponse) and reply.status is not Status.SUCCESS:
            meter = self.node.directory.label(self.owner.eui64) if self.owner else "A meter"
            text = f"{meter} refused an order: {reply.status.name}."
            self.node.events.emit("supply.refused", text, logging.WARNING, mirror=self.endpoint)
        return True

    def relay(self, peer: Peer, cluster: int, command: Command, sequence: int) -> None:
        """In the background, so that a device that is away does not keep the meter awake."""
        if (seen := self._as_seen_by(peer, cluster, command)) is None:
            return

        async def send() -> None:
            frame = Frame.of(seen, sequence, TO_CLIENT, disable_default_response=True)
            try:
                with contextlib.suppress(RadioError):
                    await self._send(peer, cluster, frame)
            finally:
                self._relaying -= 1

        if self._relaying < MAX_RELAYING:
            self._relaying += 1
            self.node.tasks.spawn(send())

    async def follow_clock(self, correction: Correction) -> None:
        """Date again the commands and reports that a wrong clock has dated."""
        lifetime = int(self.node.config.metering.command_lifetime.total_seconds())
        held_at = self._held_at.correct(correction)

        def job(transaction: Transaction, state: MirrorState) -> None:
            mailbox = CommandBuffer(transaction, self.endpoint)
            for letter in mailbox.waiting():
                if letter.id in held_at and letter.expires != FOREVER:
                    mailbox.set_expiry(letter, held_at[letter.id] + lifetime)
            # A value with a future date would pass for the next tenant's.
            for times in state.reported.values():
                for attribute, time in times.items():
                    if time > transaction.now:
                        times[attribute] = max(0, min(time + correction.seconds, transaction.now))

        await self.change(job)

    def time_out(self, letters: Iterable[BufferedCommand]) -> None:
        for letter in letters:
            if letter.origin and not letter.delivered:
                response = DefaultResponse(letter.kind[1], Status.TIMEOUT)
                self.relay(letter.origin.peer, letter.kind[0], response, letter.origin.sequence)

    def catch_up(self, transaction: Transaction, listening_since: int) -> int:
        """Drop what has waited too long, note a silent meter, and say when to look again."""
        if (state := self._stored(transaction)) is None:
            return FOREVER
        mailbox = CommandBuffer(transaction, self.endpoint)
        expired = [letter for letter in mailbox.all() if letter.expires <= transaction.now]
        mailbox.remove(expired)
        transaction.after_commit(partial(self.time_out, expired))
        patience = MISSED_REPORTS * (state.report_seconds or UNSTATED_SECONDS)
        lost_at = max(state.reported_at or 0, listening_since) + patience
        if lost_at <= transaction.now:
            owner = Peer(Eui64(state.eui64), state.meter_endpoint)
            self._meters.lost(transaction, self._meters.at(transaction, owner))
            lost_at = FOREVER
        return min([lost_at, *(letter.expires for letter in mailbox.all())])

    async def _renumbered(self, reply: Command, request_id: int, origin: Origin) -> Command:
        return await self.change(
            lambda _, state: state.shares.from_meter(reply, request_id, origin)
        )

    def _as_seen_by(self, peer: Peer, cluster: int, command: Command) -> Command | None:
        face = self.node.endpoints[self.endpoint].clusters.get((cluster, TO_SERVER))
        return face.as_seen_by(peer.eui64, command) if face and face.admits(peer.eui64) else None

    async def _note_fetched(self, keys: list[str]) -> None:
        def note(_: Transaction, state: MirrorState) -> None:
            state.fetched = sorted({*state.fetched, *keys})

        await self.change(note)

    async def _due_relay(self) -> ChangeSupplyForwarder | None:
        """Return the relay that has a change of supply for the meter, which is kept as no frame."""
        for relay in self.relays():
            if (owner := self.owner) and await relay.has_order_for(owner):
                return relay
        return None

    async def _deliver_supply_order(self) -> None:
        intake = self.node.endpoints[self.endpoint].clusters[wire.CLUSTER.id, TO_CLIENT]
        if relay := await self._due_relay():
            relay.deliver_through(intake)

    async def _forward(self) -> None:
        try:
            with contextlib.suppress(RadioError):
                while (letter := await self._next_wanted()) and (owner := self.owner):
                    sequence = self.node.messenger.next_sequence()
                    number = partial(CommandBuffer.number, letter=letter, sequence=sequence)
                    if not await self.mail(number):
                        continue
                    cluster, command = letter.kind
                    frame = Frame(True, TO_SERVER, False, None, sequence, command, letter.payload)
                    await self._send(owner, cluster, frame)
                    now = self.node.clock.zigbee_now()
                    await self.mail(partial(CommandBuffer.mark_delivered, letter=letter, now=now))
                    self._timer.set()
        finally:
            self._forwarding = False
            self._wanted = set()

    async def _next_wanted(self) -> BufferedCommand | None:
        waiting = await self.mail(CommandBuffer.waiting)
        flags = self.scheme.flags
        return next((each for each in waiting if flags.get(each.kind) in self._wanted), None)

    async def _send(self, peer: Peer, cluster: int, frame: Frame) -> None:
        via_us = Peer(peer.eui64, peer.endpoint, via=self.endpoint)
        await self.node.messenger.send(via_us, cluster, frame.to_bytes(), encrypted=True)

    def _stored(self, transaction: Transaction) -> MirrorState | None:
        query = "SELECT json FROM mirrors WHERE endpoint = ?"
        row = transaction.execute(query, (self.endpoint,)).fetchone()
        if row is None:
            return None
        state = MirrorState.model_validate_json(row[0])
        if "undated_at" not in state.model_fields_set:
            state.undated_at = state.reported_at
        return state

    def _follow(self, state: MirrorState) -> None:
        if self.state is not None:
            self.state = state
            self._timer.set()

    def _remember(self, cluster: int, records: list[AttributeRecord]) -> None:
        table = catalogue.CLUSTERS[cluster].server_attributes
        named = {each.name: r.value for r in records if (each := table.get(r.attribute_id))}
        self.values.setdefault(cluster, {}).update(named)
