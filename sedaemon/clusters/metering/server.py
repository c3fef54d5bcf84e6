"""The Metering server serves one commodity's meter, and acts on its readings (SE 1.2a D.3.2).

The operator feeds the readings in, or a joined meter gives them. In the transaction that stores
one, the server fills the tier and block registers, calls the hooks that charge a prepayment
account, raises alarms and enforces the supply's limits. It also answers the cluster's commands,
publishes snapshots, and runs the tasks that take scheduled snapshots and switch the supply.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import profile
from sedaemon.clusters.metering.alarms import AlarmsServer
from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.feed import ReadingFeed, fed_scale, feed
from sedaemon.clusters.metering.meter import SUMMATIONS, Meter, ReadingResult, Revision
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.sampling import Sampling
from sedaemon.clusters.metering.scale import DEVICE_TYPES, FORMATTING, Scale
from sedaemon.clusters.metering.snapshots import CAUSES, SnapshotRegisters, Snapshots
from sedaemon.clusters.metering.supply import ON, Supply, SupplyChange
from sedaemon.clusters.metering.supply_forwarder import ChangeSupplyForwarder
from sedaemon.clusters.metering.supply_timer import SupplyTimer
from sedaemon.clusters.metering.tou_registers import Consumption, TariffRegisters
from sedaemon.clusters.price import Direction, PriceClient, PriceServer
from sedaemon.clusters.publisher import Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.config.metering import PROFILE_PERIODS
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ALREADY_ANSWERED, Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import AlarmCode, MeterStatus, SnapshotCause, SnapshotConfirmation
from sedaemon.zcl.types import NOW

T = TypeVar("T")

UPDATE_SECONDS = 30
FAST_POLL_SECONDS = 5
LONGEST_FAST_POLL_MINUTES = 15
# The groups of Table D-34 that we have alarms in: the first code, and the mask's bits.
_MASKS = {
    "generic_alarm_mask": (0x00, 16),
    "gas_specific_alarm_mask": (0x60, 16),
    "extended_generic_alarm_mask": (0x70, 48),
}
# What these begin is dated, so they need the time of day.
_DATED = (wire.RequestFastPollMode, wire.StartSampling, wire.TakeSnapshot, wire.ScheduleSnapshot)
_Settings = wire.SetSupplyStatus | wire.ResetLoadLimitCounter | wire.SetUncontrolledFlowThreshold
# D.3.3.3.1.12: without a contactor these are unsupported, whoever sends them.
_SupplyCommand = wire.ChangeSupply | wire.LocalChangeSupply | _Settings


class AlarmMasks(BaseModel):
    """The alarm mask attributes by name, with every alarm enabled at first."""

    masks: dict[str, int] = Field(
        default_factory=lambda: {name: (1 << bits) - 1 for name, (_, bits) in _MASKS.items()}
    )


# The alarm masks of a served meter, as devices have written them.
ALARM_MASKS: StoredValue[AlarmMasks] = StoredValue(
    "metering/{commodity}/alarm_masks", AlarmMasks, default=AlarmMasks()
)


class MeteringServer(Server):
    """Serves one meter, whose readings are fed or come from a joined meter."""

    definition = wire.CLUSTER
    # Whether devices reach it through a mirror.
    is_mirrored = False

    def __init__(
        self,
        node: Node,
        meters: MeterRegistry,
        commodity: Commodity,
        prices: PriceServer | PriceClient,
        client: MeteringClient | None = None,
    ) -> None:
        """Only an ESI has a `client`, through which it reaches a joined meter that it serves."""
        super().__init__(node)
        self.commodity = commodity
        self.settings = node.config.metering.of(commodity)
        self.meters = meters
        self._prices = prices
        self._client = client
        self.alarms = AlarmsServer(node, commodity)
        self.supply = Supply(commodity, self.settings, self._alarm)
        self.supply.changed.connect(self._changed)
        self.supply_timer = SupplyTimer(node, self.supply)
        self._publisher = Publisher(self, self._due)
        self.snapshots = Snapshots(node, commodity, self._freeze, self._publisher.changed)
        own_prices = prices if isinstance(prices, PriceServer) else None
        self._tariff = TariffRegisters(node, commodity, meters, self.snapshots, own_prices)
        self._profile_seconds = int(node.config.metering.profile_interval.total_seconds())
        self._sampling = Sampling(commodity, self._profile_seconds)
        self._masks = ALARM_MASKS.of(commodity=commodity)
        self._consumption_hooks: list[Callable[[Transaction, Consumption], None]] = []
        self._revision_hooks: list[Callable[[Transaction, Revision], None]] = []
        self.forwarder = ChangeSupplyForwarder(self, commodity, self.supply, meters, client)
        self._timer = asyncio.Event()
        self._fast_poll = wire.RequestFastPollModeResponse(FAST_POLL_SECONDS, 0)
        meters.served[commodity] = self

    async def start(self) -> None:
        await self.transaction(self._check_source)
        self.meters.start()
        self._publisher.start()
        self.node.peer_events.connect(self._forget_removed)
        self._prices.prices_changed.connect(self._changed)
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._tick, self._timer)
        )
        if self.supply.switchable:
            self.node.tasks.keep_running(self.forwarder.run)
            self.supply_timer.start()

    async def transaction(self, job: Callable[[Transaction], T]) -> T:
        """Run all of `job` or none of it, on the store's thread."""
        return await self.node.store.transaction(job)

    def add_consumption_hook(self, hook: Callable[[Transaction, Consumption], None]) -> None:
        """Have each interval of consumption passed once, in the transaction that stores it."""
        self._consumption_hooks.append(hook)

    def add_revision_hook(self, hook: Callable[[Transaction, Revision], None]) -> None:
        """Have each change to counted consumption passed, in the transaction that makes it."""
        self._revision_hooks.append(hook)

    def report_now(self) -> None:
        """Report without waiting for the usual time. Only a meter with a mirror does anything."""

    def meter(self, transaction: Transaction) -> Meter:
        return self.meters.get(transaction, self.commodity)

    def scale(self, meter: Meter) -> Scale | None:
        if meter.scale or self.settings.source:
            return meter.scale
        return fed_scale(self.node.config.metering, self.commodity)

    def feed(self, transaction: Transaction, given: ReadingFeed) -> Meter:
        return feed(transaction, self.meters, self.node.config.metering, self.commodity, given)

    def catch_up(self, transaction: Transaction) -> int:
        """Do what has fallen due, and say when more will."""
        if not transaction.is_time_verified:
            return self.supply.catch_up(transaction)
        parts = self.supply, self.snapshots, self._tariff
        return min(part.catch_up(transaction) for part in parts)

    def recorded(
        self, transaction: Transaction, before: Meter, meter: Meter, result: ReadingResult
    ) -> None:
        for interval in result.intervals:
            for part in self._tariff.count(transaction, meter, interval):
                for hook in self._consumption_hooks:
                    hook(transaction, part)
        raised = (meter.condition.get("status") or 0) & ~(before.condition.get("status") or 0)
        if self.supply.switchable:
            raised &= ~int(MeterStatus.SERVICE_DISCONNECT)
        for code in range(8):
            if raised >> code & 1:
                self._alarm(transaction, AlarmCode(code))
        self.supply.enforce_limits(transaction, before, meter)
        if meter.registers.keys() != before.registers.keys():
            self._tariff.catch_up(transaction)
            transaction.after_commit(self._changed)
        transaction.after_commit(self._values_changed)

    def revised(self, transaction: Transaction, meter: Meter, revision: Revision) -> None:
        self._tariff.revise(transaction, meter, revision)
        if revision.removed or revision.added or not revision.is_move:
            for hook in self._revision_hooks:
                hook(transaction, revision)
        transaction.after_commit(self._changed)
        transaction.after_commit(self.report_now)

    def handler(self, command: type[Command]) -> Callable[[Command, Origin], Any] | None:
        if issubclass(command, _SupplyCommand) and not self.supply.switchable:
            return None
        if command in _DATED and not self.node.clock.is_set():
            return lambda _command, _origin: Status.FAILURE
        return super().handler(command)

    async def attributes(self) -> Mapping[str, Any]:
        return self.screened(await self.transaction(self._attributes))

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        return Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        def store(transaction: Transaction) -> None:
            masks = transaction.get(self._masks).masks
            transaction.put(self._masks, AlarmMasks(masks={**masks, **values}))

        await self.transaction(store)

    @handles(wire.GetProfile)
    async def load_profile(self, request: wire.GetProfile) -> Reply:
        return await self.transaction(
            lambda transaction: profile.load_profile(
                transaction, self.meter(transaction), request, self._profile_seconds
            )
        )

    @handles(wire.RequestFastPollMode)
    def fast_poll(self, request: wire.RequestFastPollMode) -> Reply:
        """Grant fast polling, which a later request quickens but never extends (D.3.2.3.1.4)."""
        now = self.node.clock.zigbee_now()
        running = self._fast_poll
        period = max(request.fast_poll_update_period, FAST_POLL_SECONDS)
        minutes = min(request.duration, LONGEST_FAST_POLL_MINUTES)
        end = running.fast_poll_mode_end_time
        if now < end <= now + 60 * LONGEST_FAST_POLL_MINUTES:
            period = min(period, running.applied_update_period)
        else:
            end = now + 60 * minutes
        self._fast_poll = wire.RequestFastPollModeResponse(period, end)
        if end > now and self._fast_poll != running:
            self.node.events.emit(
                "meter.fast_poll",
                f"A device wants the {self.commodity} demand every {period} s for a while.",
                commodity=self.commodity,
                seconds=period,
                duration=end - now,
            )
            if self.settings.source:
                self.node.tasks.spawn(self._poll_source_fast(period, -((now - end) // 60)))
        return self._fast_poll

    @handles(wire.StartSampling)
    async def start_sampling(self, command: wire.StartSampling, origin: Origin) -> Reply:
        owner = origin.peer.eui64
        is_mirror = self._is_our_mirror(owner)
        return await self.transaction(
            lambda transaction: self._sampling.start(
                transaction, command, owner, is_mirror=is_mirror
            )
        )

    @handles(wire.GetSampledData)
    async def sampled_data(self, request: wire.GetSampledData, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self.transaction(
            lambda transaction: self._sampling.samples(
                transaction, self.meter(transaction), request, room
            )
        )

    @handles(wire.TakeSnapshot)
    async def take_snapshot(self, command: wire.TakeSnapshot) -> Reply:
        if int(command.snapshot_cause) & ~CAUSES:
            return wire.TakeSnapshotResponse(0, SnapshotConfirmation.CAUSE_NOT_SUPPORTED)
        cause = command.snapshot_cause | SnapshotCause.MANUALLY_TRIGGERED
        taken = await self.transaction(lambda transaction: self.snapshots.take(transaction, cause))
        return wire.TakeSnapshotResponse(taken, SnapshotConfirmation.ACCEPTED)

    @handles(wire.ScheduleSnapshot)
    async def schedule_snapshot(self, command: wire.ScheduleSnapshot, origin: Origin) -> Reply:
        owner = origin.peer.eui64
        is_mirror = self._is_our_mirror(owner)

        def schedule(transaction: Transaction) -> Reply:
            transaction.after_commit(self._timer.set)
            return self.snapshots.schedule(transaction, command, owner, is_mirror=is_mirror)

        return await self.transaction(schedule)

    @handles(wire.GetSnapshot)
    async def snapshot(self, request: wire.GetSnapshot, origin: Origin) -> Reply:
        return await self.snapshots.find(request, self.room(origin.peer))

    @handles(wire.ChangeSupply)
    async def change_supply(self, command: wire.ChangeSupply, origin: Origin) -> Reply:
        peer = origin.peer
        acknowledges = wire.SupplyControl.ACKNOWLEDGE_REQUIRED in command.supply_control_bits
        change = SupplyChange(
            provider_id=command.provider_id,
            event_id=command.issuer_event_id,
            at=command.implementation_date_time,
            status=command.proposed_supply_status,
            asker=(peer.eui64, peer.endpoint, origin.sequence) if acknowledges else None,
        )
        reply = await self._run_supply_job(
            origin, lambda transaction, by: self.supply.change(transaction, change, by)
        )
        # The forwarder answers, once it is done.
        is_prompt = acknowledges and change.at == NOW and not self.settings.source
        return ALREADY_ANSWERED if reply is None and is_prompt else reply

    @handles(wire.LocalChangeSupply)
    async def change_supply_locally(self, command: wire.LocalChangeSupply, origin: Origin) -> Reply:
        status = command.proposed_supply_status
        return await self._run_supply_job(
            origin, lambda transaction, by: self.supply.change_locally(transaction, status, by)
        )

    @handles(wire.SetSupplyStatus, wire.ResetLoadLimitCounter, wire.SetUncontrolledFlowThreshold)
    async def configure_supply(self, command: _Settings, origin: Origin) -> Reply:
        def configure(transaction: Transaction, _by: str) -> Status:
            return self.supply.configure(transaction, command, self.scale(self.meter(transaction)))

        return await self._run_supply_job(origin, configure)

    async def _run_supply_job(
        self, origin: Origin, job: Callable[[Transaction, str], Status]
    ) -> Status | None:
        cause = f"ordered by {self.node.directory.label(origin.peer.eui64)}"
        status = await self.transaction(lambda transaction: job(transaction, cause))
        return None if status is Status.SUCCESS else status

    def _is_our_mirror(self, eui64: Eui64) -> bool:
        return self.is_mirrored and self.node.is_esi(eui64)

    def _attributes(self, transaction: Transaction) -> dict[str, Any]:
        meter = self.meter(transaction)
        node = self.node
        scale = self.scale(meter)
        status = meter.condition.get("status") or 0
        serial = meter.identity.get("meter_serial_number")
        # The radio of the device that measures, by which a display knows it from its mirror.
        module = self.settings.source or (node.stick and node.stick.eui64)
        values: dict[str, Any] = {
            **(scale.formatting() if scale else dict.fromkeys(FORMATTING)),
            **{name: self._summation(meter, direction) for direction, name in SUMMATIONS.items()},
            "instantaneous_demand": scale and scale.to_wire(meter.demand_now(transaction.now), 23),
            "reading_snapshot_time": meter.read_at,
            "metering_device_type": DEVICE_TYPES[self.commodity],
            "meter_serial_number": serial and serial.encode("latin-1"),
            "module_serial_number": module and module.replace(":", "").encode(),
            "remaining_battery_life": meter.condition.get("remaining_battery_life"),
            "default_update_period": UPDATE_SECONDS,
            "fast_poll_update_period": FAST_POLL_SECONDS,
            "profile_interval_period": PROFILE_PERIODS[self._profile_seconds],
            "max_number_of_periods_delivered": profile.MAX_PERIODS,
            **transaction.get(self._masks).masks,
            **self.supply.attributes(transaction, scale),
        }
        if self.settings.source:
            values["supply_status"] = meter.condition.get("supply_status")
        elif self.supply.switchable:
            values["supply_status"] = self.supply.status(transaction)
            if values["supply_status"] is not ON:
                status |= int(MeterStatus.SERVICE_DISCONNECT)
        if scale and meter.registers:
            values["historical_consumption_formatting"] = values["summation_formatting"]
            values |= self._tariff.attributes(transaction, meter, scale)
            values |= profile.past_consumption(
                transaction, meter, transaction.now, self._profile_seconds, node.config.zone
            )
        return values | {"status": status}

    def _summation(self, meter: Meter, direction: Direction) -> int | None:
        sample = meter.sample(direction)
        return meter.scale.to_wire(sample.amount) if sample and meter.scale else None

    def _freeze(self, transaction: Transaction, direction: Direction) -> SnapshotRegisters:
        meter = self.meter(transaction)
        if meter.scale is None:
            return SnapshotRegisters(None, None)
        tiers, blocks = self._tariff.freeze(transaction, meter, direction, meter.scale)
        return SnapshotRegisters(meter.scale, self._summation(meter, direction), tiers, blocks)

    def _alarm(self, transaction: Transaction, code: AlarmCode) -> None:
        # A mask silences the Alarms cluster, but keeps nothing out of the event log.
        alarm = code.name.lower()
        text = f"The {self.commodity} meter has an alarm: {alarm.replace('_', ' ')}."
        transaction.emit("alarm.raised", text, logging.DEBUG, commodity=self.commodity, alarm=alarm)
        masks = transaction.get(self._masks).masks
        for name, (first, bits) in _MASKS.items():
            if first <= code < first + bits and masks[name] >> code - first & 1:
                self.alarms.raise_alarm(transaction, self.definition.id, code)

    def _check_source(self, transaction: Transaction) -> None:
        meter = self.meter(transaction)
        if meter.eui64 != self.settings.source:
            self.meters.mark_unavailable(transaction, meter)

    def _forget_removed(self, eui64: Eui64, change: PeerEvent) -> None:
        # A joined meter keeps what a Trust Center set up before it was swapped out.
        if change is PeerEvent.REMOVED and self.node.config.is_trust_center:
            for part in (self.snapshots, self._sampling):
                self.node.tasks.spawn(self.transaction(partial(part.forget, owner=eui64)))

    def _values_changed(self) -> None:
        self.node.reporting.changed(self)

    def _changed(self) -> None:
        self._values_changed()
        self._timer.set()
        self.forwarder.wake.set()

    async def _due(self, peer: Peer) -> Due:
        return await self.snapshots.due(self.node.clock.zigbee_now(), self.room(peer))

    async def _tick(self) -> int:
        self._values_changed()
        return await self.transaction(self.catch_up) if self.node.clock.is_set() else FOREVER

    async def _poll_source_fast(self, period: int, minutes: int) -> None:
        meter = await self.transaction(self.meter)
        client = self._client
        if client and meter.eui64 and meter.endpoint:
            peer = Peer(Eui64(meter.eui64), meter.endpoint)
            if not client.is_mirrored(peer):
                await client.fast_poll(peer, period, minutes)
