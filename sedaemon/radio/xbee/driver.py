"""Implements the `Radio` protocol on an XBee with Smart Energy firmware.

It registers devices' keys and sends a Trust Center's management requests. Its tasks check on the
module and keep an end device awake. What an XBee cannot do, such as show a key, raises RadioError.
"""

import asyncio
import contextlib
import logging
import secrets
import struct
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NoReturn

from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.suites import Suite
from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import (
    Beacon,
    Capabilities,
    CbkeLibrary,
    DeliveryError,
    HeldKey,
    KeyRefusedError,
    Listener,
    Membership,
    NetworkChanged,
    NodeType,
    Packet,
    Pan,
    RadioError,
    RadioLostError,
    Setup,
)
from sedaemon.radio.xbee import firmware
from sedaemon.radio.xbee.api import UNKNOWN_NODE, address
from sedaemon.radio.xbee.association import Association
from sedaemon.radio.xbee.codes import Registration
from sedaemon.radio.xbee.duplicates import Duplicates
from sedaemon.radio.xbee.link import PING_SECONDS, QUERY, WAKE_SECONDS, Link
from sedaemon.radio.xbee.receiver import Receiver
from sedaemon.radio.xbee.sender import Sender
from sedaemon.radio.xbee.settings import CommandRefusedError, Settings
from sedaemon.tasks import Tasks, wait_for_event

# Our own choice.
HEARTBEAT_SECONDS = 120
# Well within the 65 s for which an end device stays awake after a command.
KEEP_AWAKE_SECONDS = 45
# Longer than the 8 s for which a broadcast spreads (S2C guide), after which the module switches key
# or channel. A slow module gets more than three times as long.
SPREAD_SECONDS = 15
SLOW_SPREAD_SECONDS = 28
# SE manual, page 46
MAX_TRANSFER = 128

# From the Zigbee specification's broadcast addresses and ZDO requests.
_ALL_ROUTERS, _ALL_AWAKE = 0xFFFC, 0xFFFD
_MGMT_LEAVE, _MGMT_PERMIT_JOINING, _MGMT_NETWORK_UPDATE = 0x0034, 0x0036, 0x0038
_MOVE = 0xFE

log = logging.getLogger(__name__)


@dataclass
class Session:
    """The parts of the driver that last for one connection to the module."""

    link: Link
    settings: Settings
    sender: Sender
    receiver: Receiver
    association: Association


class XBeeRadio:
    """A Digi XBee with Smart Energy firmware as a `Radio`."""

    def __init__(self, settings: RadioSettings) -> None:
        self._config = settings
        self._session: Session | None = None
        self._tasks = Tasks()
        # It outlasts a connection, since a module that resets leaves messages unacknowledged.
        self._duplicates: Duplicates | None = None

    @property
    def session(self) -> Session:
        if self._session is None:
            raise RadioLostError(f"The stick on {self._config.port} is not connected.")
        self._session.link.check()
        return self._session

    async def open(self, setup: Setup, listener: Listener) -> Capabilities:
        self._listener = listener
        link = Link(self._config)
        self._lost = link.ended
        try:
            await link.connect()
            return await self._begin(link, setup)
        except BaseException:
            await link.close()
            raise

    async def close(self) -> None:
        session = self._session
        self._session = None
        await self._tasks.stop()
        if session is not None:
            session.receiver.is_listening = False
            try:
                await session.settings.release()
            finally:
                await session.link.close()

    async def lost(self) -> RadioError:
        return await asyncio.shield(self._lost)

    async def resume(self) -> Membership | None:
        session = self.session
        await session.settings.host()
        if session.association.coordinates:
            session.sender.clear_route()
        membership = await session.association.membership()
        session.receiver.is_listening = True
        return membership

    async def membership(self) -> Membership | None:
        return await self.session.association.membership()

    async def holds_network(self) -> bool:
        session = self.session
        return session.association.coordinates or bool(await session.settings.read("CH"))

    async def leave(self) -> None:
        await self.session.association.leave()

    async def permit_joining(self, seconds: int) -> None:
        await self.session.settings.permit_joining(seconds)
        request = bytes([seconds, True])
        try:
            await self.session.sender.send_zdo_request(_ALL_ROUTERS, _MGMT_PERMIT_JOINING, request)
        except DeliveryError as error:
            log.warning("Routers have not been told whether joining is open. %s", error)

    async def set_link_key(self, peer: Eui64, key: bytes) -> None:
        status = await self.register(peer, key)
        if status in (Registration.INVALID_KEY, Registration.INVALID_ADDRESS):
            what = "that key" if status == Registration.INVALID_KEY else "that address"
            raise KeyRefusedError(f"The stick does not register {peer}: it refuses {what}.")
        # Digi does not say which status this firmware has for a full table.
        if status:
            raise KeyRefusedError(
                f"The stick does not register {peer} (status 0x{status:02X}), so its key table "
                "is likely full. Remove a device with `sedaemon device remove`."
            )

    async def erase_link_key(self, peer: Eui64) -> None:
        await self.register(peer, b"")

    async def register(self, peer: Eui64, key: bytes) -> int:
        """Frame 0x24, and its status. Without a key, it erases."""
        request = "register_joining_device", (address(peer), UNKNOWN_NODE, 0, key)
        (response,) = await self.session.link.ask(request)
        return response.status

    async def change_network_key(self, only_for: Mapping[Eui64, int] | None = None) -> None:
        if only_for is not None:
            _cannot("send a network key to single devices")
        session = self.session
        async with session.sender.broadcasts.turn():
            session.receiver.key_switched.clear()
            await session.settings.save({"NK": secrets.token_bytes(16)})
        # Not every firmware is known to report the switch.
        await wait_for_event(session.receiver.key_switched, SLOW_SPREAD_SECONDS)
        session.link.check()

    async def change_channel(self, channel: int, moves: int = 0) -> None:
        session = self.session
        session.association.mask([channel])
        await session.association.allow_any_channel()
        # The module does not tell its update id.
        request = struct.pack("<IBB", 1 << channel, _MOVE, (moves + 1) % 256)
        await session.sender.send_zdo_request(_ALL_AWAKE, _MGMT_NETWORK_UPDATE, request)
        # No modem status tells of the move.
        for seconds in (SPREAD_SECONDS, SLOW_SPREAD_SECONDS):
            asyncio.get_running_loop().call_later(seconds, self._listener.notice, NetworkChanged())

    async def drain(self) -> None:
        await self.session.link.ask(QUERY)

    async def remove_device(self, eui64: Eui64, node: int, via: tuple[Eui64, int]) -> None:
        """The module has no Remove Device command, so the device itself is asked to leave."""
        await self.session.sender.send_zdo_request(
            node, _MGMT_LEAVE, eui64.to_wire() + b"\0", eui64
        )

    async def set_poll_interval(self, seconds: float) -> None:
        """The module is kept awake, and then polls ten times a second."""

    async def remember(self, peer: Eui64, node: int, *, sleepy: bool) -> None:
        self.session.sender.remember(peer, sleepy)

    async def send(self, packet: Packet) -> None:
        await self.session.sender.send(packet)

    # What its capabilities rule out

    async def scan_energy(self, channels: Collection[int]) -> dict[int, int]:
        _cannot("scan for its host")

    async def scan_networks(self, channels: Collection[int]) -> list[Beacon]:
        _cannot("scan for its host")

    async def form(self, pan: Pan, network_key: bytes) -> Membership:
        _cannot("be told which PAN to form")

    async def join(self, pan: Pan, link_key: bytes) -> Membership:
        _cannot("be told which PAN to join")

    async def rejoin(self, channels: Collection[int], *, secured: bool) -> Membership:
        _cannot("be told to rejoin")

    async def begin_trial(self) -> None:
        _cannot("follow a swap-out")

    async def end_trial(self, *, keep: bool) -> None:
        _cannot("follow a swap-out")

    async def link_keys(self) -> dict[Eui64, bytes]:
        _cannot("show its keys")

    async def link_key(self, peer: Eui64) -> HeldKey | None:
        _cannot("show its keys")

    async def trust_center_key(self) -> bytes:
        _cannot("show its keys")

    async def set_trust_center_key(self, key: bytes) -> None:
        _cannot("take a negotiated key from its host")

    def cbke_library(self) -> CbkeLibrary:
        _cannot("share key establishment with its host")

    async def allow_partner_keys(self, allowed: bool) -> None:
        _cannot("be told whether to hand out partner keys")

    async def request_partner_key(self, partner: Eui64) -> None:
        _cannot("ask for a partner key")

    async def _begin(self, link: Link, setup: Setup) -> Capabilities:
        config = self._config
        settings = Settings(link)
        listener = self._listener
        found = await firmware.identify(settings, config.port)
        is_end_device = NodeType.END_DEVICE in found.node_types
        if is_end_device:
            await settings.stay_awake()
        eui64 = Eui64(f"{await settings.read('SH'):08x}{await settings.read('SL'):08x}")
        max_transfer = min(await settings.find("NP") or MAX_TRANSFER, MAX_TRANSFER)
        sender = Sender(link, found, max_transfer, listener)
        association = Association(link, settings, sender, listener, found, eui64, setup.node_type)
        holds_certificate = await association.holds_certificate()
        infers_keys = association.coordinates and config.trust_encrypted_frames
        if self._duplicates is None:
            self._duplicates = Duplicates(is_end_device=is_end_device)
        receiver = Receiver(listener, self._duplicates, infers_keys)
        link.watch(receiver.indicated)
        self._session = Session(link, settings, sender, receiver, association)
        self._tasks.spawn(self._watch_over(self._session))
        if is_end_device:
            self._tasks.spawn(_keep_awake(link))
        return Capabilities(
            eui64,
            found.name,
            config.key_slots,
            has_cbke=True,
            cbke_suites=(Suite.ONE,),
            exports_link_keys=False,
            unicasts_network_key=False,
            has_partner_keys=False,
            node_types=found.node_types,
            channels=found.channels,
            sends_to_short_addresses=found.sends_to_short_addresses,
            max_transfer=max_transfer,
            managed_network=association,
            hides_certificate=holds_certificate,
            infers_keys=infers_keys,
        )

    async def _watch_over(self, session: Session) -> None:
        """Hung firmware says nothing by itself, and not every change has a modem status."""
        link = session.link
        settings = session.settings
        before = None
        with contextlib.suppress(RadioLostError):
            while not await link.wait([link.ended], HEARTBEAT_SECONDS):
                try:
                    await settings.check_hosted()
                    state = [await settings.read(name) for name in ("AI", "CH", "OI", "MY")]
                except CommandRefusedError:
                    # It has answered, so it lives.
                    continue
                if state != before and session.receiver.is_listening:
                    self._listener.notice(NetworkChanged(certain=False))
                before = state


async def _keep_awake(link: Link) -> None:
    with contextlib.suppress(RadioLostError):
        while not await link.wait([link.ended], KEEP_AWAKE_SECONDS):
            await link.ask(QUERY)


async def answers(settings: RadioSettings, *, may_sleep: bool = False) -> bool:
    """Return whether an XBee answers. Raises if the port cannot be had."""
    link = Link(settings)
    try:
        return await link.open_and_ping(WAKE_SECONDS if may_sleep else PING_SECONDS)
    finally:
        await link.close()


def _cannot(what: str) -> NoReturn:
    raise RadioError(f"An XBee cannot {what}.")
