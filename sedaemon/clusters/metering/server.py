"""The Metering server of one commodity (SE 1.2a D.3.2)."""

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
from sedaemon.clusters.metering.meter import SUMMATIONS, Meter, ReadingResult, Revision, Way
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.sampling import Sampling
from sedaemon.clusters.metering.scale import DEVICE_TYPES, FORMATTING, Scale
from sedaemon.clusters.metering.snapshots import CAUSES, SnapshotRegisters, Snapshots
from sedaemon.clusters.metering.supply import ON, Supply, SupplyChange
from sedaemon.clusters.metering.supply_forwarder import ChangeSupplyForwarder
from sedaemon.clusters.metering.supply_timer import SupplyTimer
from sedaemon.clusters.metering.tou_registers import Consumption, TariffRegisters
from sedaemon.clusters.publisher import Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.config.metering import PROFILE_PERIODS
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ALREADY_ANSWERED, Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import AlarmCode, MeterStatus, SnapshotCause, SnapshotConfirmation
from sedaemon.zcl.types import NOW

T = TypeVar("T")

UPDATE_SECONDS, FAST_POLL_SECONDS, LONGEST_FAST_POLL_MINUTES = 30, 5, 15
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
    masks: dict[str, int] = Field(
        default_factory=lambda: {name: (1 << bits) - 1 for name, (_, bits) in _MASKS.items()}
    )


class MeteringServer(Server):
    definition = wire.CLUSTER
    # Whether devices reach it through a mirror.
    is_mirrored = False

    def __init__(self, node: Node, meters: MeterRegistry, commodity: Commodity) -> None:
        super().__init__(node)
        self.commodity = commodity
        self.settings = node.config.metering.of(commodity)
        self.meters = meters
        self.alarms = AlarmsServer(node, commodity)
        self.supply = Supply(commodity, self.settings, self._changed, self._alarm)
        self.supply_timer = SupplyTimer(node, self.supply)
        self._publisher = Publisher(self, self._due)
        self.snapshots = Snapshots(node, commodity, self._freeze, self._publisher.changed)
        self._tariff = TariffRegisters(self)
        self._profile_seconds = int(node.config.metering.profile_interval.total_seconds())
        self._sampling = Sampling(commodity, self._profile_seconds)
        self._masks = f"metering/{commodity}/alarm_masks"
        self._consumers: list[Callable[[Transaction, Consumption], None]] = []
        self._revisers: list[Callable[[Transaction, Revision], None]] = []
        self.relay = ChangeSupplyForwarder(self)
        self._timer = asyncio.Event()
        self._fast_poll = wire.RequestFastPollModeResponse(FAST_POLL_SECONDS, 0)
        meters.served[commodity] = self

    async def start(self) -> None:
        await self.transaction(self._check_source)
        self.meters.start()
        self._publisher.start()
        self.node.peer_events.connect(self._forget_removed)
        self._tariff.watch(self._changed)
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._tick, self._timer)
        )
        if self.supply.switchable:
            self.node.tasks.keep_running(self.relay.run)
            self.supply_timer.start()

    async def transaction(self, job: Callable[[Transaction], T]) -> T:
        """All of `job` happens, or none of it. It runs on the store's thread."""
        return await self.node.store.transaction(job)

    def on_consumption(self, consumer: Callable[[Transaction, Consumption], None]) -> None:
        """It is told of each stretch once, in the transaction that stores the reading."""
        self._consumers.append(consumer)

    def on_revision(self, reviser: Callable[[Transaction, Revision], None]) -> None:
        """It is told of each change to counted consumption, in the transaction that makes it."""
        self._revisers.append(reviser)

    def report_now(self) -> None:
        """Something has changed that a mirror should not wait for."""

    def meter(self, work: Transaction) -> Meter:
        return self.meters.get(work.db, self.commodity)

    def scale(self, meter: Meter) -> Scale | None:
        if meter.scale or self.settings.source:
            return meter.scale
        return fed_scale(self.node.config.metering, self.commodity)

    def feed(self, work: Transaction, given: ReadingFeed) -> Meter:
        return feed(work, self.meters, self.node.config.metering, self.commodity, given)

    def catch_up(self, work: Transaction) -> int:
        """Do what has fallen due, and say when more will."""
        if not work.is_time_verified:
            return self.supply.catch_up(work)
        parts = self.supply, self.snapshots, self._tariff
        return min(part.catch_up(work) for part in parts)

    def recorded(
        self, work: Transaction, before: Meter, meter: Meter, outcome: ReadingResult
    ) -> None:
        for stretch in outcome.stretches:
            for part in self._tariff.count(work, meter, stretch):
                for consumer in self._consumers:
                    consumer(work, part)
        raised = (meter.condition.get("status") or 0) & ~(before.condition.get("status") or 0)
        if self.supply.switchable:
            raised &= ~int(MeterStatus.SERVICE_DISCONNECT)
        for code in range(8):
            if raised >> code & 1:
                self._alarm(work, AlarmCode(code))
        self.supply.react(work, before, meter)
        if meter.registers.keys() != before.registers.keys():
            self._tariff.catch_up(work)
            work.after_commit(self._changed)
        work.after_commit(self._values_changed)

    def revised(self, work: Transaction, meter: Meter, revision: Revision) -> None:
        self._tariff.revise(work, meter, revision)
        if revision.removed or revision.added or not revision.is_move:
            for reviser in self._revisers:
                reviser(work, revision)
        work.after_commit(self._changed)
        work.after_commit(self.report_now)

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
        def store(work: Transaction) -> None:
            masks = work.load(self._masks, AlarmMasks).masks
            work.save(self._masks, AlarmMasks(masks={**masks, **values}))

        await self.transaction(store)

    @handles(wire.GetProfile)
    async def load_profile(self, request: wire.GetProfile) -> Reply:
        return await self.transaction(
            lambda work: profile.load_profile(
                work.db, self.meter(work), request, self._profile_seconds
            )
        )

    @handles(wire.RequestFastPollMode)
    def fast_poll(self, request: wire.RequestFastPollMode) -> Reply:
        """D.3.2.3.1.4. While it lasts, a request may quicken it but never extends it."""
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
                self.node.tasks.spawn(self._hurry_source(period, -((now - end) // 60)))
        return self._fast_poll

    @handles(wire.StartSampling)
    async def start_sampling(self, command: wire.StartSampling, origin: Origin) -> Reply:
        owner = origin.peer.eui64
        is_mirror = self._is_our_mirror(owner)
        return await self.transaction(
            lambda work: self._sampling.start(work, command, owner, is_mirror=is_mirror)
        )

    @handles(wire.GetSampledData)
    async def sampled_data(self, request: wire.GetSampledData, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self.transaction(
            lambda work: self._sampling.samples(work, self.meter(work), request, room)
        )

    @handles(wire.TakeSnapshot)
    async def take_snapshot(self, command: wire.TakeSnapshot) -> Reply:
        if int(command.snapshot_cause) & ~CAUSES:
            return wire.TakeSnapshotResponse(0, SnapshotConfirmation.CAUSE_NOT_SUPPORTED)
        cause = command.snapshot_cause | SnapshotCause.MANUALLY_TRIGGERED
        taken = await self.transaction(lambda work: self.snapshots.take(work, cause))
        return wire.TakeSnapshotResponse(taken, SnapshotConfirmation.ACCEPTED)

    @handles(wire.ScheduleSnapshot)
    async def schedule_snapshot(self, command: wire.ScheduleSnapshot, origin: Origin) -> Reply:
        owner = origin.peer.eui64
        is_mirror = self._is_our_mirror(owner)
        response = await self.transaction(
            lambda work: self.snapshots.schedule(work, command, owner, is_mirror=is_mirror)
        )
        self._timer.set()
        return response

    @handles(wire.GetSnapshot)
    async def snapshot(self, request: wire.GetSnapshot, origin: Origin) -> Reply:
        return await self.snapshots.find(request, self.room(origin.peer))

    @handles(wire.ChangeSupply)
    async def change_supply(self, command: wire.ChangeSupply, origin: Origin) -> Reply:
        peer = origin.peer
        acknowledges = wire.SupplyControl.ACKNOWLEDGE_REQUIRED in command.supply_control_bits
        order = SupplyChange(
            provider_id=command.provider_id,
            event_id=command.issuer_event_id,
            at=command.implementation_date_time,
            status=command.proposed_supply_status,
            asker=(peer.eui64, peer.endpoint, origin.sequence) if acknowledges else None,
        )
        reply = await self._obey(origin, lambda w, by: self.supply.change(w, order, by))
        # The relay answers, once it is done.
        is_prompt = acknowledges and order.at == NOW and not self.settings.source
        return ALREADY_ANSWERED if reply is None and is_prompt else reply

    @handles(wire.LocalChangeSupply)
    async def change_supply_locally(self, command: wire.LocalChangeSupply, origin: Origin) -> Reply:
        status = command.proposed_supply_status
        return await self._obey(
            origin, lambda work, by: self.supply.change_locally(work, status, by)
        )

    @handles(wire.SetSupplyStatus, wire.ResetLoadLimitCounter, wire.SetUncontrolledFlowThreshold)
    async def configure_supply(self, command: _Settings, origin: Origin) -> Reply:
        def configure(work: Transaction, _by: str) -> Status:
            return self.supply.configure(work, command, self.scale(self.meter(work)))

        return await self._obey(origin, configure)

    async def _obey(
        self, origin: Origin, job: Callable[[Transaction, str], Status]
    ) -> Status | None:
        cause = f"ordered by {self.node.directory.label(origin.peer.eui64)}"
        status = await self.transaction(lambda work: job(work, cause))
        return None if status is Status.SUCCESS else status

    def _is_our_mirror(self, eui64: Eui64) -> bool:
        return self.is_mirrored and self.node.is_esi(eui64)

    def _attributes(self, work: Transaction) -> dict[str, Any]:
        meter = self.meter(work)
        node = self.node
        scale = self.scale(meter)
        status = meter.condition.get("status") or 0
        serial = meter.identity.get("meter_serial_number")
        # The radio of the device that measures, by which a display knows it from its mirror.
        module = self.settings.source or (node.stick and node.stick.eui64)
        values: dict[str, Any] = {
            **(scale.formatting() if scale else dict.fromkeys(FORMATTING)),
            **{name: self._summation(meter, way) for way, name in SUMMATIONS.items()},
            "instantaneous_demand": scale and scale.to_wire(meter.demand_now(work.now), 23),
            "reading_snapshot_time": meter.read_at,
            "metering_device_type": DEVICE_TYPES[self.commodity],
            "meter_serial_number": serial and serial.encode("latin-1"),
            "module_serial_number": module and module.replace(":", "").encode(),
            "remaining_battery_life": meter.condition.get("remaining_battery_life"),
            "default_update_period": UPDATE_SECONDS,
            "fast_poll_update_period": FAST_POLL_SECONDS,
            "profile_interval_period": PROFILE_PERIODS[self._profile_seconds],
            "max_number_of_periods_delivered": profile.MAX_PERIODS,
            **work.load(self._masks, AlarmMasks).masks,
            **self.supply.attributes(work, scale),
        }
        if self.settings.source:
            values["supply_status"] = meter.condition.get("supply_status")
        elif self.supply.switchable:
            values["supply_status"] = self.supply.status(work)
            status |= MeterStatus.SERVICE_DISCONNECT * (values["supply_status"] is not ON)
        if scale and meter.registers:
            values["historical_consumption_formatting"] = values["summation_formatting"]
            values |= self._tariff.attributes(work, meter, scale)
            values |= profile.past_consumption(
                work.db, meter, work.now, self._profile_seconds, node.config.zone
            )
        return values | {"status": status}

    def _summation(self, meter: Meter, way: Way) -> int | None:
        sample = meter.sample(way)
        return meter.scale.to_wire(sample.amount) if sample and meter.scale else None

    def _freeze(self, work: Transaction, way: Way) -> SnapshotRegisters:
        meter = self.meter(work)
        if meter.scale is None:
            return SnapshotRegisters(None, None)
        tiers, blocks = self._tariff.freeze(work, meter, way, meter.scale)
        return SnapshotRegisters(meter.scale, self._summation(meter, way), tiers, blocks)

    def _alarm(self, work: Transaction, code: AlarmCode) -> None:
        # A mask silences the Alarms cluster, but keeps nothing out of the event log.
        alarm = code.name.lower()
        text = f"The {self.commodity} meter has an alarm: {alarm.replace('_', ' ')}."
        work.emit("alarm.raised", text, logging.DEBUG, commodity=self.commodity, alarm=alarm)
        masks = work.load(self._masks, AlarmMasks).masks
        for name, (first, bits) in _MASKS.items():
            if first <= code < first + bits and masks[name] >> code - first & 1:
                self.alarms.raise_alarm(work, self.definition.id, code)

    def _check_source(self, work: Transaction) -> None:
        meter = self.meter(work)
        if meter.eui64 != self.settings.source:
            self.meters.lost(work, meter)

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
        self.relay.wake.set()

    async def _due(self, peer: Peer) -> Due:
        return await self.snapshots.due(self.node.clock.zigbee_now(), self.room(peer))

    async def _tick(self) -> int:
        self._values_changed()
        return await self.transaction(self.catch_up) if self.node.clock.is_set() else FOREVER

    async def _hurry_source(self, period: int, minutes: int) -> None:
        meter = await self.transaction(self.meter)
        client = self.node.one(MeteringClient)
        if meter.eui64 and meter.endpoint:
            peer = Peer(Eui64(meter.eui64), meter.endpoint)
            if not client.is_mirrored(peer):
                await client.fast_poll(peer, period, minutes)
