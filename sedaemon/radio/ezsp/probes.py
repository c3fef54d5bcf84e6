"""Experiments between two EZSP sticks, on points that the vendor's documents leave open.

Each fact bears the name of the virtual sticks' switch for it. The experiments need no daemon and no
key establishment, so they also tell of sticks on which those fail. They erase both sticks' networks
and keys, and leave them on a test network.
"""

import asyncio
import contextlib
import secrets
import struct
from collections.abc import AsyncIterator, Callable

from sedaemon.crypto.mmo import mmo_hash
from sedaemon.eui64 import Eui64
from sedaemon.radio.experiment_results import Fact, Trial
from sedaemon.radio.ezsp import configure, keys
from sedaemon.radio.ezsp.driver import EzspRadio
from sedaemon.radio.ezsp.lone_probes import ENCRYPTS
from sedaemon.radio.ezsp.stack import UnauthorizedHashError
from sedaemon.radio.protocol import (
    COORDINATOR,
    SMART_ENERGY_PROFILE,
    ZDO_PROFILE,
    DeliveryError,
    Descriptor,
    JoinError,
    NodeType,
    Packet,
    Pan,
    RadioError,
    RadioEvent,
    Setup,
    UnsuitableRadioError,
)

WAIT_SECONDS = 5

_CLUSTER, _END_DEVICE_BIND = 0x0800, 0x0020
_UNKNOWN_ENDPOINT = 77
# More than one frame holds.
_LONG_MESSAGE = 120

Results = AsyncIterator[Fact | Trial]


class _End:
    def __init__(self, radio: EzspRadio) -> None:
        self.radio = radio
        self.node = COORDINATOR
        self.packets: list[Packet] = []

    async def reset(self, node_type: NodeType) -> None:
        await self.radio.close()
        self.stick = await self.radio.open(
            Setup(node_type, (Descriptor(1, 0x0500, (_CLUSTER,), ()),)), self
        )

    async def reaches(
        self, other: "_End", *, encrypted: bool = False, endpoint: int = 1, size: int = 8
    ) -> bool:
        payload = secrets.token_bytes(size)
        addresses = other.node, other.stick.eui64, SMART_ENERGY_PROFILE, _CLUSTER, 1, endpoint
        with contextlib.suppress(DeliveryError):
            await self.radio.send(Packet(*addresses, payload, encrypted))
        await other.radio.drain()
        return any(packet.payload == payload for packet in other.packets)

    def identify(self, node: int) -> Eui64 | None:
        return None

    def admit(self, packet: Packet) -> bool:
        return True

    def receive(self, packet: Packet) -> None:
        self.packets.append(packet)

    def notice(self, event: RadioEvent) -> None:
        """Ignore the event, since each experiment asks for what it wants to know."""


class Probes:
    """The hub answers for Trust Centers, and the device for those that join."""

    def __init__(self, hub: EzspRadio, device: EzspRadio, channel: int) -> None:
        self._hub = _End(hub)
        self._device = _End(device)
        self._channel = channel
        self._extended_pan_id = Eui64(secrets.token_hex(8))
        self._key = secrets.token_bytes(16)

    async def run(self) -> Results:
        """Run each experiment on a fresh network. The sticks are left open, and on a network."""
        experiments: dict[str, Callable[[], Results]] = {
            "messages": self._messages,
            "link keys": self._link_keys,
            "plain rejoin": self._rejoins,
            "missed key": self._miss_network_key,
            "hashed key": self._hashed_key,
            "removal": self._removal,
        }
        for check, experiment in experiments.items():
            try:
                await self._hub.reset(NodeType.COORDINATOR)
                await self._device.reset(NodeType.ROUTER)
                await self._form(self._key)
                async for result in experiment():
                    yield result
            except RadioError as error:
                yield Trial(check, str(error), False)

    async def _messages(self) -> Results:
        hub = self._hub
        device = self._device
        given = self._key
        await self._join(NodeType.ROUTER)
        if hub.radio.session.link.is_r23 and device.radio.session.link.is_r23:
            yield Fact("negotiates_with_r23_peers", self._key != given)
        is_taken = configure.host_acknowledges(hub.radio.session.link)
        if not await device.reaches(hub):
            raise RadioError("B has joined, but its frames do not arrive.")
        if is_taken:
            is_sent = configure.host_acknowledges(hub.radio.session.link)
            yield Fact("sends_host_acknowledgements", is_sent)
        arrives = await device.reaches(hub, endpoint=_UNKNOWN_ENDPOINT)
        yield Fact("delivers_to_unknown_endpoints", arrives)
        yield Fact("passes_end_device_bind", await self._passes_end_device_bind())
        for sender, receiver in ((device, hub), (hub, device)):
            if not await sender.reaches(receiver, size=_LONG_MESSAGE):
                raise RadioError("A message of two frames does not arrive, even in the clear.")
        yield Trial("messages", "Messages of one and of two frames arrive in the clear.", True)

    async def _link_keys(self) -> Results:
        held = await self._hub.radio.link_key(self._device.stick.eui64)
        if held is None or not held.authorized or self._device.stick.has_cbke:
            return
        await self._join(NodeType.ROUTER)
        yield Fact(ENCRYPTS, encrypts := await self._encrypts())
        if encrypts:
            yield Fact("trust_center_key_applies_at_once", await self._applies_key_at_once())

    async def _rejoins(self) -> Results:
        await self._join(NodeType.ROUTER)
        for secured in (True, False):
            await self._device.radio.rejoin([self._channel], secured=secured)
        yield Trial("plain rejoin", "B rejoins under the key with which it joined.", True)
        yield Fact("router_resumes_after_failed_rejoin", await self._resumes_after_failed_rejoin())

    async def _form(self, link_key: bytes) -> None:
        radio = self._hub.radio
        await radio.resume()
        await radio.leave()
        self._pan = Pan(self._channel, 1 + secrets.randbelow(0xFFF0), self._extended_pan_id)
        await radio.form(self._pan, secrets.token_bytes(16))
        await self._set_key_in_hub(link_key)

    async def _set_key_in_hub(self, key: bytes) -> None:
        """Unlike the driver's own way, this does not mind a key that is not authorized."""
        await keys.import_key(self._hub.radio.session.link, self._device.stick.eui64, key)

    async def _join(self, node_type: NodeType) -> None:
        hub = self._hub
        device = self._device
        await device.reset(node_type)
        await device.radio.resume()
        await device.radio.leave()
        await hub.radio.permit_joining(30)
        device.node = (await device.radio.join(self._pan, self._key)).node
        # Two R23 sticks have negotiated another.
        self._key = await device.radio.trust_center_key()
        await hub.radio.permit_joining(0)
        await hub.radio.remember(device.stick.eui64, device.node, sleepy=False)

    async def _passes_end_device_bind(self) -> bool:
        hub = self._hub
        device = self._device
        address = device.stick.eui64.to_wire()
        request = struct.pack("<BH8sBHBB", 0, device.node, address, 1, SMART_ENERGY_PROFILE, 0, 0)
        with contextlib.suppress(DeliveryError):
            await device.radio.send(
                Packet(COORDINATOR, None, ZDO_PROFILE, _END_DEVICE_BIND, 0, 0, request)
            )
        await hub.radio.drain()
        return any(p.cluster == _END_DEVICE_BIND and p.needs_answer for p in hub.packets)

    async def _encrypts(self) -> bool:
        hub = self._hub
        device = self._device
        try:
            there = await hub.reaches(device, encrypted=True)
            return there and await device.reaches(hub, encrypted=True)
        except UnsuitableRadioError:
            return False

    async def _applies_key_at_once(self) -> bool:
        self._key = secrets.token_bytes(16)
        await self._set_key_in_hub(self._key)
        await keys.write_trust_center_key(self._device.radio.session.link, self._key)
        return await self._device.reaches(self._hub, encrypted=True)

    async def _resumes_after_failed_rejoin(self) -> bool:
        radio = self._device.radio
        with contextlib.suppress(JoinError):
            await radio.rejoin([26 if self._channel == 11 else 11], secured=True)
        await asyncio.sleep(1)
        membership = await radio.membership()
        return bool(membership and membership.attached)

    async def _miss_network_key(self) -> Results:
        hub = self._hub
        device = self._device
        await self._join(NodeType.ROUTER)
        # Its network stays down until it is resumed.
        await device.reset(NodeType.ROUTER)
        before = await keys.network_key_info(hub.radio.session.link)
        await hub.radio.change_network_key()
        after = await keys.network_key_info(hub.radio.session.link)
        counters = before.network_key_frame_counter, after.network_key_frame_counter
        yield Fact("key_switch_resets_counter", counters[1] < counters[0])
        await device.radio.resume()
        await hub.reaches(device)
        await asyncio.sleep(WAIT_SECONDS)
        await device.radio.membership()
        own = await keys.network_key_info(device.radio.session.link)
        has_key = own.network_key_sequence_number == after.network_key_sequence_number
        yield Fact("rejoins_on_unknown_network_key", has_key)

    async def _hashed_key(self) -> Results:
        await self._join(NodeType.ROUTER)
        link = self._device.radio.session.link
        was_authorized = await keys.is_trust_center_key_authorized(link)
        await self._form(mmo_hash(self._key))
        try:
            with contextlib.suppress(UnauthorizedHashError):
                await self._device.radio.rejoin([self._channel], secured=False)
        except JoinError:
            yield Fact("tries_hashed_key", False)
            return
        yield Fact("tries_hashed_key", True)
        if was_authorized:
            stays = await keys.is_trust_center_key_authorized(link)
            yield Fact("hashed_key_stays_authorized", stays)

    async def _removal(self) -> Results:
        hub = self._hub
        device = self._device
        await self._join(NodeType.END_DEVICE)
        await device.radio.set_poll_interval(0.5)
        await asyncio.sleep(1)
        addresses = map(keys.address, (hub.stick.eui64, device.stick.eui64))
        await hub.radio.session.link.call("removeDevice", COORDINATOR, *addresses)
        await asyncio.sleep(WAIT_SECONDS)
        yield Fact("removes_own_child", await device.radio.membership() is None)
