"""The Device Management server, which sends one commodity's commands to devices (SE 1.2a D.10.2).

It pushes what `scheduler.py` holds to each device that it concerns, answers the Get commands and
requests for a password, and serves the attributes of supplier and tenancy. It also binds a mirrored
meter, and tells the mirror what that meter must stay awake for.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sedaemon.clusters import paging
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.device_management import commands
from sedaemon.clusters.device_management.commands import CommandName, ScheduledCommand
from sedaemon.clusters.device_management.scheduler import ChangeScheduler, control_of
from sedaemon.clusters.device_management.tenancy import Supplier, as_octets, as_text
from sedaemon.clusters.mirror import Kind, Mirror, kind_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import DIRECTIONS, Direction, directions_of
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.bindings import Binding
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import TO_CLIENT, Command
from sedaemon.zcl.foundation import DefaultResponse, Status

# How long a change that is past, or a cancellation, is pushed to a device that is away.
PUSH_SECONDS = 30 * DAY
_GETS: dict[type, CommandName] = {
    wire.GetChangeOfTenancy: "tenancy",
    wire.GetChangeOfSupplier: "supplier",
    wire.GetSiteID: "site_id",
    wire.GetCIN: "customer_id",
}
_HARMLESS = (Status.SUCCESS, Status.NOT_FOUND)


class DeviceManagementServer(Server):
    """Delivers the ESI's commands, and serves the attributes of supplier and tenancy.

    It binds nobody unasked, since a gas meter must not get the commands about electricity.
    """

    definition = wire.CLUSTER

    def __init__(self, scheduler: ChangeScheduler, commodity: Commodity) -> None:
        super().__init__(scheduler.node)
        self.scheduler = scheduler
        self.commodity = commodity
        self.publisher = Publisher(self, self._due)
        scheduler.changed.connect(self._changed)

    async def start(self) -> None:
        self.scheduler.start()
        self.publisher.start()

    def supplier(self, direction: Direction = "delivered") -> Supplier:
        """Return the present supplier, which is the configured one until a change."""
        config = self.node.config
        settings = config.device_management
        return self.scheduler.tenancies.of(self.commodity).suppliers.get(direction) or Supplier(
            id=config.price.provider_id,
            name=as_text((settings.provider_name or "").encode()),
            contact=as_text((settings.provider_contact or "").encode()),
        )

    async def receivers(self, entry: Entry[ScheduledCommand]) -> list[Eui64]:
        return await self.publisher.receivers(self._key(entry))

    async def event_configuration(self, device: Peer, event_id: int) -> dict[int, int]:
        """Ask a device for the configuration of an event, a group or all. Raises RadioError."""
        parts = await paging.request_parts(self, device, wire.GetEventConfiguration(event_id))
        if parts is Status.NOT_FOUND:
            return {}
        if isinstance(parts, Status):
            label = self.node.directory.label(device.eui64)
            raise SedaemonError(f"{label} did not give its event configuration: {parts.name}.")
        return {e.event_id: int(e.event_configuration) for part in parts for e in part.events}

    async def waiting_for(self, mirror: Mirror) -> list[Kind]:
        """Return what a sleeping meter has to stay awake for, binding it if need be (D.3.4.4.3)."""
        node = self.node
        cluster = self.definition.id
        device = node.directory.get(mirror.owner.eui64 if mirror.owner else None)
        if device is None or mirror.commodity != self.commodity:
            return []
        if not (endpoints := [d.endpoint for d in device.descriptors if cluster in d.clients]):
            return []
        await node.bindings.add(Binding(cluster, self.endpoints[0], device.eui64, endpoints[0]))
        waiting = await self.publisher.undelivered(Peer(device.eui64, endpoints[0]))
        return [kind_of(publication.build()) for publication in waiting]

    async def attributes(self) -> Mapping[str, Any]:
        """Return the attributes, which all devices read, so without any apartment's change."""
        ours = [
            entry
            for entry in await self.scheduler.in_state("pending", "done")
            if (entry.value.commodity, entry.value.apartment) == (self.commodity, None)
        ]
        tenancy = next((entry for entry in ours if entry.value.what == "tenancy"), None)
        values: dict[str, Any] = {
            "change_of_tenancy_update_date_time": tenancy and tenancy.start,
            "proposed_tenancy_change_control": control_of(tenancy.value) if tenancy else 0,
        }
        for direction, prefix in zip(DIRECTIONS, ("", "received_"), strict=True):
            supplier = self.supplier(direction)
            own = {
                "provider_id": supplier.id,
                "provider_name": as_octets(supplier.name),
                "provider_contact_details": as_octets(supplier.contact),
                **_proposal(ours, direction),
            }
            values |= {prefix + name: value for name, value in own.items()}
        return values

    @handles(*_GETS)
    async def latest(self, request: Command, origin: Origin) -> Reply:
        """Answer with the latest command of that kind.

        A device that was away has to learn of a past change too. A new id is given only while it is
        pending.
        """
        what = _GETS[type(request)]
        states = ("pending", "done") if what in ("tenancy", "supplier") else ("pending",)
        found: dict[object, Command] = {}
        for entry in await self._commands_for(origin.peer.eui64):
            if entry.value.what == what and entry.value.state in states:
                found[entry.value.subject] = self._command(entry.value)
        return list(found.values())

    @handles(wire.RequestNewPassword)
    async def password(self, request: wire.RequestNewPassword, origin: Origin) -> Reply:
        """Answer with the password in force, or else with the one to come (D.10.2.3.3)."""
        held = [
            entry.value
            for entry in await self._commands_for(origin.peer.eui64)
            if entry.value.what == "password"
            and entry.value.command.password_type == request.password_type
        ]
        return [scheduled.command for scheduled in held[:1]]

    @handles(DefaultResponse)
    def answered(self, response: DefaultResponse, origin: Origin) -> None:
        command = self.definition.command(TO_CLIENT, response.command_id)
        if (
            command
            and command is not wire.GetEventConfiguration
            and response.status not in _HARMLESS
        ):
            eui64 = origin.peer.eui64
            status = response.status.name
            text = f"{self.node.directory.label(eui64)} refused {command.name}: {status}."
            self.node.events.emit("manage.refused", text, logging.WARNING, eui64=eui64)

    async def _commands_for(self, eui64: Eui64) -> list[Entry[ScheduledCommand]]:
        """Return the commands that concern a device, the oldest first."""
        node = self.node
        now = self.node.clock.zigbee_now()
        device = node.directory.get(eui64)
        home = node.config.mdu.apartment_of(eui64)
        is_verified = node.clock.is_verified()

        def concerns(entry: Entry[ScheduledCommand]) -> bool:
            scheduled = entry.value
            is_addressed = scheduled.device in (None, eui64) and scheduled.apartment in (None, home)
            if not (device and is_addressed and scheduled.commodity in (None, self.commodity)):
                return False
            if entry.id in self.scheduler.typed_times and not is_verified:
                # Its date may be wrong, and a device would act on one that is past.
                return False
            if scheduled.what == "password":
                return scheduled.state in ("pending", "done") and now < commands.expiry(entry)
            # A meter that is fitted later must not clear its account, or cut the supply.
            is_change = scheduled.what in ("tenancy", "supplier")
            return not is_change or device.registered_at <= entry.start

        return list(filter(concerns, reversed(await self.scheduler.schedule.newest())))

    async def _due(self, peer: Peer) -> Due:
        now = self.node.clock.zigbee_now()
        publications = []
        bindings = self.node.bindings.of(peer.eui64)
        first = min((b.local_endpoint for b in bindings if b.cluster == wire.CLUSTER.id), default=0)
        for entry in await self._commands_for(peer.eui64):
            scheduled = entry.value
            is_recent = entry.start > now - PUSH_SECONDS
            if scheduled.commodity is None and first != self.endpoints[0]:
                continue
            if scheduled.state in ("cancelled", "replaced"):
                if is_recent and scheduled.kind.provider_field:
                    cancel = partial(replace, scheduled.cancellation)
                    publications.append(Publication(f"cancel/{entry.id}", cancel))
            elif self._is_pushed(scheduled, is_recent):
                command = partial(self._command, scheduled)
                publications.append(Publication(self._key(entry), command))
        return Due(publications)

    def _key(self, entry: Entry[ScheduledCommand]) -> str:
        return f"{entry.id}/{getattr(self._command(entry.value), 'provider_id', '')}"

    def _is_pushed(self, scheduled: ScheduledCommand, is_recent: bool) -> bool:
        if scheduled.what in ("tenancy", "supplier", "events"):
            return is_recent
        return scheduled.state != "ended"

    def _command(self, scheduled: ScheduledCommand) -> Command:
        """Return the command as it is sent.

        A device takes a customer id only from its present supplier (D.10.2.4.7.3).
        """
        if scheduled.what == "customer_id":
            scheduled = scheduled.with_fields(provider_id=self.supplier().id)
        command: Command = scheduled.command
        return command

    def _changed(self) -> None:
        self.publisher.changed()
        self.node.reporting.changed(self)


def _proposal(entries: list[Entry[ScheduledCommand]], direction: Direction) -> dict[str, Any]:
    for entry in entries:
        scheduled = entry.value
        command = entry.value.command
        is_proposal = (scheduled.what, scheduled.state) == ("supplier", "pending")
        if is_proposal and direction in directions_of(command.tariff_type):
            return {
                "proposed_provider_id": command.proposed_provider_id,
                "proposed_provider_name": command.proposed_provider_name,
                "proposed_provider_change_date_time": entry.start,
                "proposed_provider_change_control": command.provider_change_control,
                "proposed_provider_contact_details": command.proposed_provider_contact_details,
            }
    return {
        "proposed_provider_id": None,
        "proposed_provider_name": b"",
        "proposed_provider_change_date_time": None,
        "proposed_provider_change_control": 0,
        "proposed_provider_contact_details": b"",
    }
