"""The Device Management client, which checks an ESI's commands and stores them (SE 1.2a D.10.3).

They are changes of tenancy or supplier, ids, passwords and event configuration, and `scheduler.py`
carries each out at its time. On finding an ESI, the client stores the suppliers that it names, asks
for missed commands, and drops those that were cancelled meanwhile.
"""

import contextlib
from collections.abc import Mapping
from functools import partial
from typing import Any

from sedaemon.clusters import paging
from sedaemon.clusters.dated import Entries
from sedaemon.clusters.device_management import commands
from sedaemon.clusters.device_management.commands import KINDS, CommandName, ScheduledCommand
from sedaemon.clusters.device_management.scheduler import ChangeScheduler
from sedaemon.clusters.device_management.tenancy import Supplier, as_text
from sedaemon.clusters.events import covers
from sedaemon.clusters.price import DIRECTIONS, clipped, directions_of
from sedaemon.network.cluster import EsiClient, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.event_ids import EVENT_NAMES
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import CANCEL

MAX_PENDING = 64
# An ESI whose clock is a little ahead has done what we still wait for, and so has none pending.
_SKEW_SECONDS = 300
_HEAD_OCTETS = 2
_SUPPLIER = ("provider_id", "provider_name", "provider_contact_details")


class DeviceManagementClient(EsiClient):
    """Accepts an ESI's changes, ids, passwords and event configuration for the scheduler."""

    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, scheduler: ChangeScheduler) -> None:
        super().__init__(scheduler.node)
        self.scheduler = scheduler

    async def start(self) -> None:
        self.scheduler.start()

    async def passwords(self) -> dict[wire.PasswordType, bytes]:
        """Return the passwords that the ESI has set, and that are valid now."""
        now = self.node.clock.zigbee_now()
        return {
            entry.value.command.password_type: entry.value.command.password
            for entry in await self.scheduler.in_state("done")
            if entry.value.what == "password" and now < commands.expiry(entry)
        }

    async def found(self, server: Peer) -> None:
        """Ask a server for all that we may have missed. The replies go to `received`.

        Every command of the cluster is optional, so the server need not answer.
        """
        gets: dict[CommandName, Command] = {
            "tenancy": wire.GetChangeOfTenancy(),
            "supplier": wire.GetChangeOfSupplier(),
            "site_id": wire.GetSiteID(),
            "customer_id": wire.GetCIN(),
        }
        if (commodity := await self._commodity_of(server)) is None:
            return
        with contextlib.suppress(NoReplyError):
            await self._learn_suppliers(server, commodity)
            waiting = await self.scheduler.in_state("pending")
            for what, request in gets.items():
                if await self.request(server, request) is Status.NOT_FOUND:
                    source = what, commodity, server.eui64
                    gone = [e.id for e in waiting if _source(e.value) == source]
                    await self.scheduler.change(partial(self._drop, gone))
            for password_type in wire.PasswordType:
                await self.request(server, wire.RequestNewPassword(password_type))

    async def attributes(self) -> Mapping[str, Any]:
        suppliers = self.scheduler.tenancies.of(self.node.config.commodities[0]).suppliers
        ids = [suppliers[each].id if each in suppliers else None for each in DIRECTIONS]
        return {
            "provider_id": ids[0],
            "received_provider_id": ids[1],
            **{EVENT_NAMES[event_id]: bits for event_id, bits in self._configuration.items()},
        }

    @handles(*(kind.command for kind in KINDS.values()))
    async def received(self, command: Any, origin: Origin) -> Reply:
        what = commands.what_is(command)
        commodity = None
        if refusal := self._refusal(command):
            return refusal
        is_for_a_supply = what not in ("password", "events")
        if is_for_a_supply and (commodity := await self._commodity_of(origin.peer)) is None:
            return None
        scheduled = ScheduledCommand.of(
            clipped(command), commodity=commodity, sender=origin.peer.eui64
        )
        if scheduled.time == CANCEL and scheduled.kind.provider_field:
            return await self.scheduler.change(partial(self._cancel, scheduled))
        if what == "customer_id" and not await self._is_from_supplier(origin.peer, scheduled):
            return Status.NOT_AUTHORIZED
        return await self.scheduler.change(partial(self._accept, scheduled))

    @handles(wire.GetEventConfiguration)
    def event_configuration(self, request: wire.GetEventConfiguration, origin: Origin) -> Reply:
        if not self._configuration:
            return Status.UNSUP_CLUSTER_COMMAND
        events = [
            wire.ConfiguredEvent(event_id, wire.EventConfiguration(bits))
            for event_id, bits in self._configuration.items()
            if covers(request.event_id, event_id)
        ]
        parts = paging.split(events, self.room(origin.peer) - _HEAD_OCTETS)
        return [
            wire.ReportEventConfiguration(index, len(parts), part)
            for index, part in enumerate(parts)
        ]

    @property
    def _configuration(self) -> dict[int, int]:
        """The configuration of each event, which is empty without event logs."""
        return next(
            (each.recorder.configuration for each in self.scheduler.clusters.events_servers), {}
        )

    def _refusal(self, command: Command) -> Status | None:
        is_known = True
        match command:
            case wire.SetEventConfiguration() if not self._configuration:
                return Status.UNSUP_CLUSTER_COMMAND
            case wire.SetEventConfiguration():
                is_known = command.configuration_control <= max(wire.ConfigurationControl)
                is_known &= command.event_configuration.logging <= max(wire.EventLogging)
            case wire.RequestNewPasswordResponse():
                is_known = command.password_type in list(wire.PasswordType)
                # A password that is cut short would be another.
                is_known &= clipped(command) == command
            case wire.PublishChangeOfTenancy() | wire.PublishChangeOfSupplier():
                is_known = bool(directions_of(command.tariff_type))
        return None if is_known else Status.INVALID_FIELD

    async def _commodity_of(self, server: Peer) -> Commodity | None:
        """Return the server's commodity, or None on a meter of another commodity (5.5.5.2)."""
        config = self.node.config
        [prices] = self.scheduler.clusters.price_clients
        device = self.node.directory.get(server.eui64)
        commodity: Commodity | None = config.commodities[0]
        if server in prices.servers() or not (device and device.descriptors):
            commodity = await prices.commodity_of(server)
        return commodity if config.role != "meter" or commodity in config.commodities else None

    async def _learn_suppliers(self, server: Peer, commodity: Commodity) -> None:
        prefixes = dict(zip(DIRECTIONS, ("", "received_"), strict=True))
        values = await self.read(
            server, [p + name for p in prefixes.values() for name in _SUPPLIER]
        )

        def store(transaction: Transaction, _entries: Entries[ScheduledCommand]) -> None:
            tenancy = self.scheduler.tenancies.read(transaction, commodity)
            for direction, prefix in prefixes.items():
                number, name, contact = (values.get(prefix + each) for each in _SUPPLIER)
                # D.10.2.2.1.1: 0 stands for none yet.
                if number:
                    tenancy.suppliers[direction] = Supplier(
                        id=number, name=as_text(name or b""), contact=as_text(contact or b"")
                    )
            self.scheduler.tenancies.write(transaction, tenancy, commodity)

        await self.scheduler.change(store)

    async def _is_from_supplier(self, server: Peer, scheduled: ScheduledCommand) -> bool:
        """Return whether the command names the present supplier.

        The server is asked before we say no, since a change may have just happened there.
        """
        commodity = scheduled.commodity or self.node.config.commodities[0]

        def is_known() -> bool:
            supplier = self.scheduler.tenancies.of(commodity).suppliers.get("delivered")
            return supplier is None or supplier.id == scheduled.provider

        if not is_known():
            await self._learn_suppliers(server, commodity)
        return is_known()

    def _accept(
        self,
        scheduled: ScheduledCommand,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
    ) -> Status | None:
        issued = scheduled.command.issuer_event_id
        for held in commands.alike(entries, scheduled):
            theirs = held.value.command.issuer_event_id
            # One that we missed at its time is still carried out, if nothing newer has been.
            is_overtaken = held.value.state in ("done", "ended") or scheduled.time > transaction.now
            if theirs == issued or (theirs > issued and is_overtaken):
                return None
        if (
            scheduled.time > transaction.now
            and len(commands.in_state(entries, "pending")) >= MAX_PENDING
        ):
            # D.10.2.4.7.3 has only the one status.
            return Status.FAILURE if scheduled.what == "customer_id" else Status.INSUFFICIENT_SPACE
        self.scheduler.add(transaction, entries, entries.new_id(), scheduled)
        return None

    def _cancel(
        self,
        scheduled: ScheduledCommand,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
    ) -> Status | None:
        for held in commands.alike(entries, scheduled):
            is_named = held.value.command.issuer_event_id == scheduled.command.issuer_event_id
            if (
                is_named
                and held.value.provider == scheduled.provider
                and held.value.state == "pending"
            ):
                self.scheduler.cancel(transaction, entries, held)
                return None
        return Status.NOT_FOUND

    def _drop(
        self, ids: list[int], transaction: Transaction, entries: Entries[ScheduledCommand]
    ) -> None:
        """Cancel these pending commands, which the ESI has cancelled while we were away."""
        for held in filter(None, map(entries.get, ids)):
            if held.value.state == "pending" and held.start > transaction.now + _SKEW_SECONDS:
                self.scheduler.cancel(transaction, entries, held)


def _source(scheduled: ScheduledCommand) -> tuple[CommandName, Commodity | None, str | None]:
    return scheduled.what, scheduled.commodity, scheduled.sender
