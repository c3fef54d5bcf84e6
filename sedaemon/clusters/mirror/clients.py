"""The clients on a mirror's endpoint handle all that the sleeping meter sends to its mirror.

They store its reports and its settings for the mirror, pass its replies and publications on to
other devices, and remove the mirror if it asks. They also give the meter its notification flags,
and start the delivery of what waits for it.
"""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from sedaemon.clusters.metering import signed_demand
from sedaemon.clusters.mirror import schemes
from sedaemon.clusters.mirror.mirror import Mirror
from sedaemon.clusters.mirror.pending_publications import CRITICAL_PEAK, kind_of
from sedaemon.clusters.mirror.schemes import OwnScheme
from sedaemon.clusters.mirror.servers import MirrorServer
from sedaemon.clusters.mirror.stored_mirror import MirrorState
from sedaemon.eui64 import Eui64
from sedaemon.network import access_table, attributes
from sedaemon.network.cluster import Client, Reply, checked_value, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.store import Transaction
from sedaemon.zcl import basic, prepayment
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import ATTRIBUTE_REPORTING_STATUS, ReportingStatus
from sedaemon.zcl.command import TO_CLIENT, Command
from sedaemon.zcl.foundation import Status

_FOR_THE_HAN = (
    wire.GetProfileResponse,
    wire.RequestFastPollModeResponse,
    wire.ScheduleSnapshotResponse,
    wire.TakeSnapshotResponse,
    wire.PublishSnapshot,
    wire.GetSampledDataResponse,
    wire.SupplyStatusResponse,
    wire.StartSamplingResponse,
    *(command for command in prepayment.CLUSTER.commands if command.direction is TO_CLIENT),
)


class MirrorClient(Client):
    """Stores the meter's reports of one cluster, and passes on its replies."""

    access_entries = access_table.MIRROR_CLIENTS

    def __init__(self, server: MirrorServer, remove: Callable[[Mirror], Awaitable[None]]) -> None:
        super().__init__(server.node)
        self.mirror = server.mirror
        self._server = server
        self._remove = remove

    def is_mirror_of(self, eui64: Eui64) -> bool:
        owner = self.mirror.owner
        return owner is not None and owner.eui64 == eui64

    def servers(self) -> list[Peer]:
        return []

    @handles(zcl.ReportAttributes)
    async def report(self, command: zcl.ReportAttributes, origin: Origin) -> Reply:
        # A device's other meters have mirrors of their own. Basic is the whole device's.
        if origin.peer != self.mirror.owner and self.definition is not basic.CLUSTER:
            return Status.NOT_AUTHORIZED
        offered = [r for r in command.records if r.attribute_id != ATTRIBUTE_REPORTING_STATUS.id]
        kept = [record for record in map(self._declared, offered) if record]
        await self.mirror.store(self, kept)
        return None if len(kept) == len(offered) else Status.UNSUPPORTED_ATTRIBUTE

    @handles(zcl.DefaultResponse, *_FOR_THE_HAN)
    async def pass_on(self, command: Command, origin: Origin) -> None:
        """Pass a command to whoever asked, or else to the clients that are bound (D.3.4.4.3.2)."""
        cluster = self.definition.id
        is_reply = await self.mirror.replies.answered(cluster, command, origin.sequence)
        # A profile is never sent unasked: without a held request, it is the ESI's own.
        if not is_reply and not isinstance(command, zcl.DefaultResponse | wire.GetProfileResponse):
            for peer in self._server.bound():
                self.mirror.replies.relay(
                    peer, cluster, command, self.node.messenger.next_sequence()
                )

    def _declared(self, record: zcl.AttributeRecord) -> zcl.AttributeRecord | None:
        """Return a record in the type that the spec gives it, or None if unknown or too large."""
        if (attribute := self.peer_attributes.get(record.attribute_id)) is None:
            return None
        value = checked_value(attribute, record)
        if attribute.name == "instantaneous_demand" and value is not None:
            value = signed_demand(value)
        try:
            octets = zcl.AttributeRecord(attribute.id, attribute.data_type, value).to_bytes()
        except ValueError:
            return None
        return zcl.AttributeRecord.from_bytes(octets)


class MirrorBasicClient(MirrorClient):
    """Receives the meter's Basic attributes."""

    definition = basic.CLUSTER


class MirrorPrepaymentClient(MirrorClient):
    """Receives the meter's Prepayment attributes and replies."""

    definition = prepayment.CLUSTER


class MirrorMeteringClient(MirrorClient):
    """Receives readings and the mirror's settings, and gives the meter its notification flags."""

    definition = wire.CLUSTER

    async def attributes(self) -> Mapping[str, Any]:
        flags = await self.mirror.notifications.flags()
        return {attribute.name: flags[attribute.id] for attribute in self.own_attributes}

    @handles(zcl.ReportAttributes)
    async def report(self, command: zcl.ReportAttributes, origin: Origin) -> Reply:
        reply = await super().report(command, origin)
        is_last = any(
            (record.attribute_id, record.value)
            == (ATTRIBUTE_REPORTING_STATUS.id, ReportingStatus.COMPLETE)
            for record in command.records
        )
        state = self.mirror.state
        scheme = self.mirror.scheme
        if reply is Status.NOT_AUTHORIZED or not (is_last and state and state.notifies):
            return reply
        flags = await self.mirror.notifications.flags()
        self.mirror.meter_listens([None])
        return wire.MirrorReportAttributeResponse(
            wire.NotificationScheme(scheme.number), tuple(flags[n] for n in scheme.attributes)
        )

    @handles(zcl.ReadAttributes)
    async def read_flags(self, request: zcl.ReadAttributes, origin: Origin) -> Reply:
        response = await attributes.read(self, request, origin)
        self.mirror.meter_listens([None])
        return response

    @handles(wire.GetNotifiedMessage)
    async def notified(self, request: wire.GetNotifiedMessage) -> Reply:
        scheme = self.mirror.scheme
        if request.notification_scheme != scheme.number:
            return Status.INVALID_FIELD
        asked = {
            kind: flag
            for kind, flag in scheme.flags.items()
            if flag.attribute == request.notification_flag_attribute_id
            and flag.mask & request.notification_flags
        }
        wanted = {
            asked[kind] for kind in await self.mirror.delivery.waiting_kinds() if kind in asked
        }
        self.mirror.meter_listens(wanted)
        had_peaks = (
            kind_of(CRITICAL_PEAK) in asked
            and await self.mirror.notifications.send_critical_peaks()
        )
        return None if wanted or had_peaks else Status.NOT_FOUND

    @handles(wire.RemoveMirror)
    async def remove(self, command: wire.RemoveMirror) -> Reply:
        await self._remove(self.mirror)
        return wire.MirrorRemoved(self.mirror.endpoint)

    @handles(wire.ConfigureMirror)
    async def configure(self, command: wire.ConfigureMirror) -> Reply:
        def job(transaction: Transaction, state: MirrorState) -> Reply:
            if schemes.scheme(command.notification_scheme, state.own_scheme) is None:
                return Status.INVALID_FIELD
            if command.issuer_event_id >= state.event_id:
                state.event_id = command.issuer_event_id
                state.scheme = command.notification_scheme
                state.report_seconds = command.reporting_interval
                state.notifies = command.mirror_notification_reporting
            return None

        return await self.mirror.change(job)

    @handles(wire.ConfigureNotificationScheme)
    async def define_scheme(self, command: wire.ConfigureNotificationScheme) -> Reply:
        number = command.notification_scheme
        event_id = command.issuer_event_id
        if not wire.NotificationScheme.B < number < 0xFF:
            return Status.INVALID_FIELD

        def job(transaction: Transaction, state: MirrorState) -> None:
            if state.own_scheme is None or event_id >= state.own_scheme.event_id:
                order = command.notification_flag_order
                state.own_scheme = OwnScheme(number=number, event_id=event_id, order=order)

        await self.mirror.change(job)
        return None

    @handles(wire.ConfigureNotificationFlags)
    async def define_flags(self, command: wire.ConfigureNotificationFlags) -> Reply:
        def job(transaction: Transaction, state: MirrorState) -> Reply:
            own = state.own_scheme
            attribute = command.notification_flag_attribute_id
            if own is None or own.number != command.notification_scheme:
                return Status.INVALID_FIELD
            is_listed = attribute in wire.flag_attribute_ids(own.order)
            if attribute == schemes.FUNCTIONAL or not is_listed:
                return Status.INVALID_FIELD
            if len(command.bit_field_allocations) > 32:
                return Status.INSUFFICIENT_SPACE
            own.allocate(command)
            return None

        return await self.mirror.change(job)
