"""A joining device whose stick joins, rejoins and establishes its key by itself (SE 1.2a 5.5.5).

The stick is the authority on all of that. We follow it, and tell it when to try again. We also give
it the install code's key and the channels to search, store the network that it joins, open the gate
once it has a key, and send the keep-alive to the Trust Center.
"""

import asyncio
import dataclasses
import logging

from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.device import UNKNOWN_ADDRESS, Device, State
from sedaemon.network.firmware_keys import digest
from sedaemon.network.joiner import schedules
from sedaemon.network.joiner.recovery import Recovery
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord, is_ours
from sedaemon.network.zdo import client as zdo_client
from sedaemon.radio.protocol import (
    ALL_CHANNELS,
    COORDINATOR,
    FirmwareManagedNetwork,
    Membership,
    NetworkChanged,
    RadioEvent,
)
from sedaemon.tasks import race, wait_for_event

# For the stick's own three attempts to join, and then the "several seconds" that it needs to
# establish a key (Digi's Smart Energy application note). A slower stick still tells of its success.
ATTEMPT_SECONDS = 30

_NO_NAME = "The Trust Center does not tell its address."
_SILENT = (
    "The Trust Center does not answer, and this stick cannot be told to rejoin. If the network "
    "has moved or been replaced, run `sedaemon reset --yes` and have this device registered again."
)


class FirmwareManagedJoiner:
    """Keeps the directory and the gate in step with the stick, and has it retry."""

    def __init__(self, node: Node, stick: Eui64, managed_network: FirmwareManagedNetwork) -> None:
        self._node = node
        self._managed_network = managed_network
        self._record = NetworkRecord(stick)
        self._recovery = Recovery(node)
        self._obstacle: str | None = "Not on a network yet."
        self._is_lost = False
        self._changed = asyncio.Event()
        self._stick_was_read = asyncio.Event()
        self._must_try_now = False

    @property
    def trouble(self) -> str | None:
        return self._obstacle or (_SILENT if self._is_lost else None)

    def try_now(self) -> None:
        self._must_try_now = True
        self._stick_was_read.set()

    def trust_center_is_back(self) -> None:
        if self._is_lost:
            self.try_now()

    def notice(self, event: RadioEvent) -> None:
        if isinstance(event, NetworkChanged):
            # It may be back under its install code's key.
            if event.certain:
                self._node.gate.close_all()
            self._changed.set()

    async def attach(self, record: NetworkRecord | None) -> None:
        node = self._node
        self._record = record or self._record
        if (membership := await node.radio.resume()) is None:
            return
        # What it has joined since we gave it our key is ours, even if we were not listening.
        was_seeking = self._record.seeks is not None and self._record.extended_pan_id is None
        if was_seeking or is_ours(record, membership, membership.node_type):
            await self._read_stick()
            node.audit.record("network.resumed", f"Resumed on channel {membership.pan.channel}.")
            node.tasks.spawn(zdo_client.announce(node))

    async def run(self) -> None:
        node = self._node
        network = self._node.config.network
        if (key := node.config.preconfigured_key) is None:
            raise InputError("A joining role needs install_code.")
        search = network.channels or ALL_CHANNELS, network.extended_pan_id, key
        # A stick that is off the air may only be rejoining, so it is not set up twice.
        is_set_up = self._record.seeks == digest(*search)
        if self._record.seeks is None or not (is_set_up or await node.radio.holds_network()):
            await self._save_record(NetworkRecord(self._record.stick, hides_keys=True))
            await self._managed_network.seek(*search)
            await self._save_record(dataclasses.replace(self._record, seeks=digest(*search)))
        await race(self._track_stick(), self._stay_joined())

    async def _save_record(self, record: NetworkRecord) -> None:
        await self._node.store.put(NETWORK_RECORD, record)
        self._record = record

    async def _track_stick(self) -> None:
        while True:
            await self._read_stick()
            self._stick_was_read.set()
            await self._changed.wait()

    async def _read_stick(self) -> None:
        node = self._node
        was_on = self._node.membership is not None
        self._changed.clear()
        membership = await node.radio.membership()
        obstacle = await self._managed_network.obstacle()
        if self._changed.is_set():
            return
        if membership is None or membership.trust_center == UNKNOWN_ADDRESS:
            node.gate.close_all()
            node.membership = None
            if was_on:
                node.audit.record("network.left", "Off the network.", level=logging.WARNING)
            self._obstacle = _NO_NAME if membership else obstacle or "Not on a network yet."
            return
        if self._starts_afresh(membership, obstacle):
            node.membership = None
            for device in node.directory:
                await self._recovery.forget(device)
            await self._read_stick()
            return
        trust_center = await self._adopt(membership)
        if obstacle is None and not self._changed.is_set():
            if not trust_center.hidden_key:
                node.keyring.firmware_keys.authorize(trust_center, "CBKE suite 1")
            node.gate.open(trust_center.eui64)
        self._obstacle = obstacle

    def _starts_afresh(self, membership: Membership, obstacle: str | None) -> bool:
        """Return whether the stick has left, and so gone back to its install code (5.5.5.1).

        It may be on another network by now.
        """
        has_moved = membership.pan.extended_pan_id != self._record.extended_pan_id
        return any(has_moved or (obstacle and d.hidden_key) for d in self._node.directory)

    async def _adopt(self, membership: Membership) -> Device:
        node = self._node
        eui64 = membership.trust_center
        pan = membership.pan
        if self._record.extended_pan_id != pan.extended_pan_id:
            await self._save_record(
                dataclasses.replace(self._record, extended_pan_id=pan.extended_pan_id)
            )
        if (device := node.directory.get(eui64)) is None:
            await self._managed_network.allow_any_channel()
            now = node.clock.zigbee_now()
            device = Device(eui64, State.JOINED, now, node=COORDINATOR, joined_at=now)
            await node.directory.add(device)
            text = f"Joined the network of {eui64} on channel {pan.channel}."
            node.audit.record("network.joined", text)
        node.membership = membership
        return device

    async def _stay_joined(self) -> None:
        while True:
            await self._retry_until_joined()
            await self._keep_alive()

    async def _retry_until_joined(self) -> None:
        joining = schedules.rounds_of_joining()
        establishing = schedules.rounds_of_exchanges()
        reported = None
        await wait_for_event(self._stick_was_read, ATTEMPT_SECONDS)
        while self._obstacle is not None:
            if self._must_try_now:
                self._must_try_now = False
                joining = schedules.rounds_of_joining()
            await self._managed_network.retry()
            await self._pause(ATTEMPT_SECONDS)
            # No event tells of a failure.
            self._changed.set()
            self._stick_was_read.clear()
            await self._stick_was_read.wait()
            if self._obstacle not in (None, reported):
                reported = self._obstacle
                self._node.events.emit("network.trouble", str(reported), logging.WARNING)
            await self._pause(next(establishing if self._node.membership else joining))

    async def _pause(self, seconds: float) -> None:
        """Wait that long, or until the stick is on the network or `try_now` is called."""
        loop = asyncio.get_running_loop()
        end = loop.time() + seconds
        while self._obstacle is not None and not self._must_try_now:
            if not await wait_for_event(self._stick_was_read, end - loop.time()):
                return

    async def _keep_alive(self) -> None:
        """Check on the Trust Center while the stick says that all is well (5.4.2.2.3.4)."""
        node = self._node
        loop = asyncio.get_running_loop()
        failures = 0
        while self._obstacle is None and (eui64 := node.trust_center):
            self._must_try_now = False
            answers = await node.one(KeyEstablishmentClient).check_key(eui64)
            failures = 0 if answers else failures + 1
            if answers and self._is_lost:
                node.audit.record("network.recovered", "The Trust Center answers again.")
                node.peer_events.send(eui64, PeerEvent.RETURNED)
            elif failures == schedules.KEEP_ALIVE_FAILURES:
                node.audit.record("network.lost", _SILENT, level=logging.WARNING)
            self._is_lost = failures >= schedules.KEEP_ALIVE_FAILURES
            end = loop.time() + schedules.keep_alive(failures)
            while self._obstacle is None and not self._must_try_now:
                if not await wait_for_event(self._stick_was_read, end - loop.time()):
                    break
        self._is_lost = False
