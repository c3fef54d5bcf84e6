"""How a virtual XBee forms, joins, rejoins and leaves, all of which it does unasked.

Once on a network, a joiner starts key establishment and a coordinator sends out each new network
key that its host sets. A change of settings that no longer fits the network makes the module leave.
"""

import asyncio
import contextlib
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING

from sedaemon.sim.air import CHANNELS
from sedaemon.sim.stack.flash import Membership, Network, NetworkKey, Role
from sedaemon.sim.stack.frames import (
    ALL_ROUTERS,
    ANY_PAN,
    EVERYONE,
    FIRST_BROADCAST,
    NOBODY,
    ApsFrame,
    ApsKind,
    Beacon,
)
from sedaemon.sim.stack.interface import Message, RefusedError, State, Status
from sedaemon.sim.stack.nwk import BROADCAST_SECONDS
from sedaemon.sim.stack.zdo import Request
from sedaemon.sim.xbee.frames import ModemStatus
from sedaemon.sim.xbee.key_establishment import Stage

if TYPE_CHECKING:
    from sedaemon.sim.xbee.module import Module

_ATTEMPTS, _PAUSE_SECONDS = 3, 1
# The third unanswered poll in a row loses the parent (SE manual, page 76).
_POLL_FAILURES = 2
_NETWORK_SETTINGS = {"ID", "II", "KY", "SC"}
# Endpoint, cluster, profile and payload of NR1's broadcast, which only other modules understand.
_NETWORK_RESET = (0xE6, 0x0021, 0xC105, b"NR")
_SPREAD_SECONDS = 1


class Indication(IntEnum):
    """The value that the AI command reads, unless key establishment is under way."""

    READY = 0x00
    NO_PAN = 0x21
    NO_MATCHING_PAN = 0x22
    JOINING_CLOSED = 0x23
    NO_ROOM = 0x24
    JOIN_FAILED = 0x27
    START_FAILED = 0x2A
    NO_RESPONSE = 0xAB
    KEY_IN_THE_CLEAR = 0xAC
    NO_KEY = 0xAD
    SCANNING = 0xFF


_FAILURES = {
    Status.NO_BEACONS: Indication.NO_RESPONSE,
    Status.JOIN_FAILED: Indication.NO_RESPONSE,
    Status.MOVE_FAILED: Indication.JOIN_FAILED,
    Status.KEY_IN_THE_CLEAR: Indication.KEY_IN_THE_CLEAR,
    Status.NO_NETWORK_KEY: Indication.NO_KEY,
}
_ARRIVALS = (Status.NETWORK_UP, Status.SWAPPED_NEW_ADDRESS)


def is_network_reset(frame: ApsFrame) -> bool:
    found = (frame.destination_endpoint, frame.cluster, frame.profile, frame.payload)
    return frame.broadcast and found == _NETWORK_RESET


class Association:
    """Gets the module onto a network and keeps it there."""

    def __init__(self, module: "Module") -> None:
        self._module = module
        self._node = module.node
        self._registers = module.registers
        self._state: Indication | Stage = Indication.SCANNING
        self._attempts = _ATTEMPTS
        self._news = asyncio.Event()
        # A leave that must wait until the stack has finished what it is doing.
        self._must_leave = False
        self._settings_changed = False
        self._says_joined = True
        self._authentication: asyncio.Task[None] | None = None
        self._rotation: asyncio.Task[None] | None = None
        self._next_key: bytes | None = None

    @property
    def indication(self) -> int:
        quirks = self._node.quirks
        state = self._state
        if isinstance(state, Stage):
            return state if quirks.xbee_detailed_cbke_status else Stage.UNDER_WAY
        if state < Indication.NO_RESPONSE or quirks.xbee_detailed_join_status:
            return state
        return Indication.NO_PAN if state is Indication.SCANNING else Indication.JOIN_FAILED

    def start(self, *, says_joined: bool) -> None:
        """Resume the network in flash, if the saved settings allow it."""
        node = self._node
        if node.membership.network is not None:
            if self._fits(at_boot=True):
                self._says_joined = says_joined or not node.membership.link_key_authorized
                node.resume(find_parent=False)
            else:
                self._drop_keys()
                node.forget_network()
        node.timers.spawn(self._run())

    def retry(self) -> None:
        self._attempts = _ATTEMPTS
        self._news.set()
        if self._node.is_up:
            self._authenticate()

    def leave(self) -> None:
        """Then start again, as a module with no network does."""
        node = self._node
        self._attempts = _ATTEMPTS
        self._news.set()
        if node.state is State.JOINING:
            self._must_leave = True
        elif node.state in (State.UP, State.NO_PARENT):
            self._drop_keys()
            self._state = Indication.SCANNING
            node.leave()

    def reset_network(self) -> None:
        endpoint, cluster, profile, payload = _NETWORK_RESET
        frame = ApsFrame(ApsKind.DATA, payload, cluster=cluster, profile=profile)
        frame.source_endpoint = frame.destination_endpoint = endpoint
        self._node.timers.later(_SPREAD_SECONDS, self.leave)
        self._node.aps.send(Message(EVERYONE, frame))

    def open_network(self, seconds: int) -> None:
        request = bytes([seconds, True])
        self._module.address_book.send(ALL_ROUTERS, Request.PERMIT_JOINING, request)

    def settings_changed(self, names: set[str]) -> None:
        node = self._node
        if names & _NETWORK_SETTINGS:
            if node.membership.network is not None:
                if not self._fits():
                    self.leave()
            elif self._attempts or self._state is Indication.SCANNING:
                self._settings_changed = True
                if self._module.load.role is not Role.COORDINATOR:
                    self._module.report(ModemStatus.CHANGED_WHILE_JOINING)
                if node.state is State.JOINING:
                    self.leave()
        if not node.is_up:
            return
        if "NJ" in names:
            node.parent.permit_joining(self._registers["NJ"])
        if "NK" in names:
            self._note_keys()
            self._next_key = self._registers.octets("NK")
            self._rotate()
        if "EO" in names:
            self._authenticate()

    def stack_status(self, status: Status) -> None:
        node = self._node
        if status in _ARRIVALS:
            self._arrived()
        elif status is Status.NETWORK_DOWN:
            for task in (self._authentication, self._rotation):
                if task is not None:
                    task.cancel()
            self._state = Indication.SCANNING
            self._next_key = None
            if node.state is State.JOINING:
                self._attempts = _ATTEMPTS
            if node.state is State.DOWN or node.quirks.xbee_reports_rejoin_as_leaving:
                self._module.report(ModemStatus.LEFT)
        elif status in _FAILURES:
            self._state = _FAILURES[status]
        self._news.set()

    def start_polling(self) -> None:
        """Have an end device poll its parent as often as its sleep allows."""
        if self._node.is_up and not self._node.is_router:
            self._node.poller.start(self._module.sleep.poll_seconds, _POLL_FAILURES)

    def parent_lost(self) -> None:
        with contextlib.suppress(RefusedError):
            self._node.joiner.rejoin([], secured=True)

    def authenticated(self) -> None:
        self._state = Indication.READY
        self._attempts = _ATTEMPTS
        self._module.report(ModemStatus.KEY_ESTABLISHED)

    # Getting onto a network

    async def _run(self) -> None:
        node = self._node
        while True:
            self._news.clear()
            if self._must_leave and node.state is not State.JOINING:
                self._must_leave = False
                self.leave()
            elif self._attempts and node.state in (State.DOWN, State.NO_PARENT):
                await self._attempt()
            else:
                await self._news.wait()

    async def _attempt(self) -> None:
        node = self._node
        self._attempts -= 1
        self._state = Indication.SCANNING
        self._settings_changed = False
        if node.state is State.NO_PARENT:
            await self._rejoin()
        elif self._module.load.role is Role.COORDINATOR:
            await self._form()
        else:
            await self._join()
        if self._settings_changed:
            self._attempts = _ATTEMPTS
        elif not node.is_up:
            await asyncio.sleep(node.takes(_PAUSE_SECONDS))

    async def _form(self) -> None:
        node = self._node
        registers = self._registers
        channels = self._channels()
        await node.mac.scan(channels, registers["SD"], None)
        beacons = await self._scan()
        if self._settings_changed:
            return
        taken = {beacon.pan for beacon in beacons}
        pan = registers["II"]
        if pan in taken or not channels:
            self._state = Indication.START_FAILED
            return
        while pan == ANY_PAN or pan in taken:
            pan = node.random.randrange(1, FIRST_BROADCAST)
        crowds = [beacon.channel for beacon in beacons]
        channel = min(
            node.random.sample(channels, len(channels)),
            key=lambda each: (node.mac.energy(each), crowds.count(each)),
        )
        key = registers.octets("NK") if registers["NK"] else node.random.randbytes(16)
        self._prepare(Membership(network_key=NetworkKey(key, 0), uses_global_key=True))
        node.form(self._network(channel, pan, registers.octets("ID")[::-1]))

    async def _join(self) -> None:
        node = self._node
        beacons = await self._scan()
        ours = [each for each in beacons if self._is_wanted(each)]
        open_ones = [each for each in ours if each.permits_joining]
        is_router = self._module.load.role is Role.ROUTER
        parents = [each for each in open_ones if is_router or each.room_for_children]
        for found, otherwise in (
            (beacons, Indication.NO_PAN),
            (ours, Indication.NO_MATCHING_PAN),
            (open_ones, Indication.JOINING_CLOSED),
            (parents, Indication.NO_ROOM),
        ):
            if not found:
                self._state = otherwise
                return
        for place in dict.fromkeys((each.channel, each.pan, each.extended_pan) for each in parents):
            if self._settings_changed or node.state is not State.DOWN:
                return
            self._prepare(Membership())
            node.joiner.join(self._network(*place))
            await self._settled()

    async def _rejoin(self) -> None:
        for secured in (True, False):
            if self._node.state is State.NO_PARENT and not self._must_leave:
                self._node.joiner.rejoin(self._channels(), secured=secured)
                await self._settled()

    async def _settled(self) -> None:
        while self._node.state is State.JOINING:
            self._news.clear()
            await self._news.wait()

    async def _scan(self) -> list[Beacon]:
        beacons: list[Beacon] = []
        node = self._node
        began = node.timers.now()
        await node.mac.scan(self._channels(), self._registers["SD"], beacons.append)
        # A slow module needs longer than the standard's time on each channel.
        elapsed = node.timers.now() - began
        await asyncio.sleep(node.takes(elapsed) - elapsed)
        return beacons

    def _channels(self) -> list[int]:
        mask = self._registers["SC"] & self._module.versions.channel_mask
        return [channel for bit, channel in enumerate(CHANNELS) if mask >> bit & 1]

    def _is_wanted(self, beacon: Beacon) -> bool:
        return (
            beacon.stack_profile == self._node.settings.stack_profile
            and self._registers.octets("ID")[::-1] in (NOBODY, beacon.extended_pan)
            and self._registers["II"] in (ANY_PAN, beacon.pan)
        )

    def _network(self, channel: int, pan: int, extended_pan: bytes) -> Network:
        role = self._module.load.role
        profile = self._node.settings.stack_profile
        return Network(role, channel, pan, extended_pan, stack_profile=profile)

    def _prepare(self, membership: Membership) -> None:
        membership.link_key = self._registers.octets("KY")
        self._node.keys.prepare(membership, keep_counters=True)
        self._note_keys()

    def _arrived(self) -> None:
        module = self._module
        node = self._node
        says_joined = self._says_joined
        self._says_joined = True
        self._state = Indication.READY
        if node.is_trust_center:
            module.report(ModemStatus.COORDINATOR_STARTED)
            node.parent.permit_joining(self._registers["NJ"])
            self._rotate()
        elif says_joined:
            module.report(ModemStatus.JOINED)
        if node.is_router:
            module.request_routes()
        else:
            self.start_polling()
        if node.membership.link_key_authorized:
            self.authenticated()
        else:
            self._authenticate()

    # Keys

    def _authenticate(self) -> None:
        node = self._node
        task = self._authentication
        if node.membership.link_key_authorized or not self._module.key_establishment.is_enabled:
            if task is not None:
                task.cancel()
            self._state = Indication.READY
            self._attempts = _ATTEMPTS
        elif task is None or task.done() or task.cancelling():
            self._state = Stage.UNDER_WAY
            self._authentication = node.timers.spawn(self._establish_key())

    async def _establish_key(self) -> None:
        node = self._node
        pause = 0
        for _ in range(_ATTEMPTS):
            await asyncio.sleep(pause)
            if node.membership.link_key_authorized:
                return
            self._state = Stage.UNDER_WAY
            if (setback := await self._module.key_establishment.initiate()) is None:
                return
            if node.quirks.xbee_leaves_after_failed_cbke:
                node.leave()
                return
            self._state = setback.stage
            pause = max(_PAUSE_SECONDS, setback.wait_seconds)

    def _rotate(self) -> None:
        if self._rotation is None or self._rotation.done():
            self._rotation = self._node.timers.spawn(self._update_network_key())

    async def _update_network_key(self) -> None:
        """A key that was sent out comes first, even after a reset."""
        node = self._node
        while node.is_up:
            if (announced := node.keys.next_network_key) is not None:
                key = announced.key
            elif self._next_key is not None:
                key = self._next_key
                self._next_key = None
            else:
                return
            await self._until_accepted(partial(node.trust_center.broadcast_next_key, key))
            await asyncio.sleep(BROADCAST_SECONDS + _PAUSE_SECONDS)
            await self._until_accepted(node.trust_center.switch_key)

    async def _until_accepted(self, action: Callable[[], None]) -> None:
        """The stack refuses while its broadcast table is full, or a new key is spreading."""
        while self._node.is_up:
            with contextlib.suppress(RefusedError):
                action()
                return
            await asyncio.sleep(_PAUSE_SECONDS)

    def _note_keys(self) -> None:
        """Store with the network a note of the KY and NK that it was given."""
        flash = self._node.flash
        for name in {"KY", "NK"} & self._registers.table.keys():
            flash.contents.tokens[f"network {name}"] = self._registers.octets(name)
        flash.save()

    def _drop_keys(self) -> None:
        keys = self._node.keys
        if not self._node.quirks.xbee_keeps_keys_on_leaving:
            keys.erase(*keys.table)

    def _fits(self, *, at_boot: bool = False) -> bool:
        node = self._node
        registers = self._registers
        network = node.membership.network or Network()
        names = ["KY"]
        if at_boot and "NK" in registers.table and node.quirks.xbee_unsaved_nk_reforms:
            names.append("NK")
        notes = node.flash.contents.tokens
        return (
            (network.role, network.stack_profile)
            == (self._module.load.role, node.settings.stack_profile)
            and network.channel in self._channels()
            and registers.octets("ID")[::-1] in (NOBODY, network.extended_pan)
            and all(notes.get(f"network {name}") == registers.octets(name) for name in names)
        )
