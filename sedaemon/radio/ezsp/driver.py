"""Implements the `Radio` protocol on an EZSP stick, with the other modules of this package.

A heartbeat notices hung firmware. The driver also resets the stick by itself, as to apply a Trust
Center link key or undo a trial rejoin, and does not report that as a loss.
"""

import asyncio
import hmac
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import cbke, configure, keys, raw
from sedaemon.radio.ezsp.link import Link
from sedaemon.radio.ezsp.management import Management
from sedaemon.radio.ezsp.receiver import Receiver
from sedaemon.radio.ezsp.sender import Sender
from sedaemon.radio.ezsp.stack import Stack
from sedaemon.radio.fragments import Reassembler
from sedaemon.radio.inter_pan import RawListener
from sedaemon.radio.protocol import (
    Beacon,
    Capabilities,
    CbkeLibrary,
    DeliveryError,
    HeldKey,
    Listener,
    Membership,
    Packet,
    Pan,
    RadioError,
    RadioLostError,
    Setup,
    UnsuitableRadioError,
)
from sedaemon.tasks import Tasks

# Our own choice of how long hung firmware may go unnoticed.
HEARTBEAT_SECONDS = 120
# Time for an acknowledgement to get on the air before the stick is reset.
SETTLE_SECONDS = 0.1

T = TypeVar("T")


@dataclass
class Session:
    """The parts of the driver that last from one reset of the stick to the next."""

    link: Link
    capabilities: Capabilities
    stack: Stack
    sender: Sender
    receiver: Receiver
    management: Management
    raw_sender: raw.RawSender
    # Ended by a reset that we chose, of which `lost` says nothing.
    superseded: bool = False


class EzspRadio:
    """A Silicon Labs stick as a `Radio`."""

    def __init__(self, port: str, baud: int = 115200, flow_control: str = "software") -> None:
        self._serial = port, baud, flow_control
        self._session: Session | None = None
        self._tasks = Tasks()
        self._restarting = asyncio.Lock()
        self._raw_listener: RawListener | None = None

    @property
    def session(self) -> Session:
        if self._session is None:
            raise RadioLostError(f"The stick on {self._serial[0]} is not connected.")
        return self._session

    async def open(self, setup: Setup, listener: Listener) -> Capabilities:
        async with self._restarting:
            self._setup = setup
            self._listener = listener
            self._reassembler = Reassembler(setup.max_transfer)
            self._lost: asyncio.Future[RadioError] = asyncio.get_running_loop().create_future()
            await self._connect()
            return self.session.capabilities

    async def close(self) -> None:
        async with self._restarting:
            await self._disconnect()

    async def lost(self) -> RadioError:
        return await asyncio.shield(self._lost)

    async def resume(self) -> Membership | None:
        return await self._in_session(lambda s: s.stack.resume())

    async def membership(self) -> Membership | None:
        return await self._in_session(lambda s: s.stack.membership())

    async def holds_network(self) -> bool:
        # Leaving may not erase the key, so only networkInit tells. A reset undoes that.
        if is_held := await self.session.stack.start_if_held():
            await self._restart(resume=False)
        return is_held

    async def scan_energy(self, channels: Collection[int]) -> dict[int, int]:
        return await self._in_session(lambda s: s.stack.scan_energy(channels))

    async def scan_networks(self, channels: Collection[int]) -> list[Beacon]:
        return await self._in_session(lambda s: s.stack.scan_networks(channels))

    async def form(self, pan: Pan, network_key: bytes) -> Membership:
        return await self.session.stack.form(pan, network_key)

    async def join(self, pan: Pan, link_key: bytes) -> Membership:
        return await self.session.stack.join(pan, link_key)

    async def rejoin(self, channels: Collection[int], *, secured: bool) -> Membership:
        return await self._in_session(lambda s: s.stack.rejoin(channels, secured))

    async def begin_trial(self) -> None:
        await self._in_session(lambda s: s.stack.write_flash(False))

    async def end_trial(self, *, keep: bool) -> None:
        if keep:
            await self._in_session(lambda s: s.stack.write_flash(True))
        elif not self._restarting.locked() and self.session.stack.on_trial:
            await self._restart()

    async def leave(self) -> None:
        await self.end_trial(keep=True)
        await self._in_session(lambda s: s.stack.leave())

    async def permit_joining(self, seconds: int) -> None:
        await self.session.management.permit_joining(seconds)

    async def link_keys(self) -> dict[Eui64, bytes]:
        return await self._in_session(lambda s: keys.read_table(s.link, s.capabilities.key_slots))

    async def link_key(self, peer: Eui64) -> HeldKey | None:
        return await self._in_session(lambda s: keys.read(s.link, peer))

    async def set_link_key(self, peer: Eui64, key: bytes) -> None:
        await self._in_session(lambda s: keys.write(s.link, s.capabilities, peer, key))
        await self.drain()

    async def erase_link_key(self, peer: Eui64) -> None:
        await self._in_session(lambda s: keys.erase(s.link, peer))

    async def trust_center_key(self) -> bytes:
        return await self._in_session(lambda s: keys.read_trust_center_key(s.link))

    async def set_trust_center_key(self, key: bytes) -> None:
        await self.end_trial(keep=True)
        await self._in_session(lambda s: keys.write_trust_center_key(s.link, key))
        # The vendor does not say that this key takes effect before the next reset.
        await self._restart()
        if not hmac.compare_digest(await self.trust_center_key(), key):
            raise UnsuitableRadioError(keys.TRUST_CENTER_KEY_REFUSED)

    def cbke_library(self) -> CbkeLibrary:
        return cbke.Library(self.session.link, self.session.receiver.drain)

    async def allow_partner_keys(self, allowed: bool) -> None:
        await self.session.management.allow_partner_keys(allowed)

    async def request_partner_key(self, partner: Eui64) -> None:
        await self._in_session(lambda s: s.link.require("requestLinkKey", keys.address(partner)))

    async def change_network_key(self, only_for: Mapping[Eui64, int] | None = None) -> None:
        await self.session.management.change_network_key(only_for)

    async def change_channel(self, channel: int, moves: int = 0) -> None:
        membership = await self.membership()
        if membership is None:
            raise RadioError("The stick holds no network.")
        await self.session.management.change_channel(membership.pan, channel)

    async def drain(self) -> None:
        await self._in_session(lambda s: s.receiver.drain())

    async def remove_device(self, eui64: Eui64, node: int, via: tuple[Eui64, int]) -> None:
        await self.session.management.remove_device(eui64, node, via)

    async def set_poll_interval(self, seconds: float) -> None:
        await self._in_session(lambda s: s.stack.poll_every(seconds))

    async def remember(self, peer: Eui64, node: int, *, sleepy: bool) -> None:
        await self._in_session(lambda s: s.sender.remember(peer, node, sleepy))

    async def send(self, packet: Packet) -> None:
        await self._in_session(lambda s: s.sender.send(packet), repeatable=False)

    def listen_inter_pan(self, listener: RawListener) -> None:
        self._raw_listener = listener

    async def send_inter_pan(self, frame: bytes) -> None:
        await self._in_session(lambda s: s.raw_sender.send(frame), repeatable=False)

    async def _in_session(
        self, work: Callable[[Session], Awaitable[T]], repeatable: bool = True
    ) -> T:
        """Run `work` on the session.

        This waits out a reset of our own, and repeats work that such a reset has cut short.
        """
        while True:
            if self._restarting.locked():
                async with self._restarting:
                    pass
            session = self.session
            try:
                return await work(session)
            except RadioLostError:
                if not session.superseded:
                    raise
            if not repeatable:
                raise DeliveryError("The stick was reset before the frame was acknowledged.")

    async def _connect(self) -> None:
        link = Link(*self._serial)
        try:
            await link.connect()
            capabilities = await configure.configure(link, self._setup)
            if self._raw_listener is not None:
                await raw.listen(link, self._raw_listener)
        except BaseException:
            await link.close()
            raise
        sender = Sender(link, capabilities.address_slots or 0, capabilities.has_cbke)
        self._session = Session(
            link,
            capabilities,
            Stack(link, self._setup, self._listener.notice, capabilities.has_cbke),
            sender,
            Receiver(link, self._listener, self._reassembler),
            Management(link, sender),
            raw.RawSender(link),
        )
        self._tasks.spawn(self._session.receiver.run())
        self._tasks.spawn(self._watch_over(link))

    async def _disconnect(self) -> None:
        session = self._session
        self._session = None
        await self._tasks.stop()
        if session is not None:
            await session.link.close()

    async def _restart(self, *, resume: bool = True) -> None:
        """Reset the stick, unnoticed by `lost`, and bring its network back if `resume`."""
        async with self._restarting:
            earlier = self.session
            try:
                await asyncio.sleep(SETTLE_SECONDS)
                earlier.superseded = True
                await self._disconnect()
                await self._connect()
                if self.session.capabilities.eui64 != earlier.capabilities.eui64:
                    raise RadioLostError(f"Another stick is on {self._serial[0]}.")
                self.session.stack.poll_interval = earlier.stack.poll_interval
                if resume:
                    await self.session.stack.resume()
                await self.session.sender.inherit_addresses(earlier.sender)
            except BaseException as error:
                reason = error if isinstance(error, RadioError) else "A reset was cut short."
                self._give_up(RadioLostError(str(reason)))
                raise

    async def _watch_over(self, link: Link) -> None:
        """Hung firmware says nothing by itself, so it is asked."""
        try:
            while not await link.wait(link.ended, HEARTBEAT_SECONDS):
                await link.call("nop")
        except RadioError as error:
            link.fail(str(error))
        self._give_up(link.ended.result())

    def _give_up(self, reason: RadioError) -> None:
        if not self._lost.done():
            self._lost.set_result(reason)
