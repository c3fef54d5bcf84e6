"""Gets a virtual node onto a network: association or rejoin, then the wait for the network key.

It also rejoins after a missed key update, and tries the hash of its link key in case the Trust
Center has been swapped out.
"""

import asyncio
import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sedaemon.crypto.mmo import mmo_hash
from sedaemon.sim.air import CHANNELS
from sedaemon.sim.octets import Reader
from sedaemon.sim.stack.ccm import Envelope, KeyId
from sedaemon.sim.stack.flash import Network, NetworkKey, Role
from sedaemon.sim.stack.frames import (
    ANY_PAN,
    FIRST_BROADCAST,
    NOBODY,
    ApsCommand,
    ApsFrame,
    ApsKind,
    Beacon,
    KeyType,
    MacCommand,
    MacKind,
    NwkCommand,
)
from sedaemon.sim.stack.interface import State, Status, require

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

KEY_WAIT_SECONDS = 5

_SCAN_DURATION = 3
_RESPONSE_SECONDS, _POLL_SECONDS = 1, 0.1
_PARENTS_TRIED = 4
_MAX_DEPTH = 15
_SUCCESSES = (Status.NETWORK_UP, Status.SWAPPED_NEW_ADDRESS, Status.SWAPPED_SAME_ADDRESS)


@dataclasses.dataclass
class _Attempt:
    """One try with one parent. Frames change it as they arrive."""

    rejoining: bool
    secured: bool
    answered: bool = False
    outcome: Status | None = None
    changed: asyncio.Event = dataclasses.field(default_factory=asyncio.Event)

    def end(self, outcome: Status) -> None:
        self.outcome = outcome
        self.changed.set()


class Joiner:
    """Joins or rejoins a network for one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._attempt: _Attempt | None = None
        self.requires_encrypted_key = False
        self.requests_link_key = False

    def join(self, wanted: Network, *, rejoining: bool = False, secured: bool = False) -> None:
        """Join by extended PAN ID, or by PAN ID if that is zero."""
        node = self._node
        require(node.state is State.DOWN, Status.INVALID_CALL)
        require(wanted.role is not Role.COORDINATOR, Status.INVALID_CALL)
        require(not node.mac.scanning, Status.SCANNING)
        require(node.keys.are_prepared, Status.SECURITY_NOT_SET)
        require(wanted.channel in CHANNELS, Status.BAD_CHANNEL)
        node.state = State.JOINING
        node.network = wanted
        node.parent.forget_children()
        node.timers.spawn(self._join(wanted, rejoining, secured))

    def rejoin(self, channels: Sequence[int], *, secured: bool, role: Role | None = None) -> None:
        """Find our extended PAN ID again. No channels means the current one."""
        node = self._node
        require(node.state in (State.UP, State.NO_PARENT), Status.INVALID_CALL)
        require(not node.is_trust_center, Status.INVALID_CALL)
        require(not node.mac.scanning, Status.SCANNING)
        if node.is_up:
            node.go_down(State.JOINING)
        node.state = State.JOINING
        node.timers.spawn(self._rejoin(channels or [node.network.channel], secured, role))

    def missed_key_update(self, neighbour: int) -> None:
        node = self._node
        ours_to_follow = node.network.role is Role.ROUTER or neighbour == node.network.parent
        if node.is_up and ours_to_follow and node.quirks.rejoins_on_unknown_network_key:
            self.rejoin([], secured=False)

    def answered(
        self, parent: bytes, address: int, *, refused: bool, secured: bool = False
    ) -> None:
        """An association response or a rejoin response."""
        node = self._node
        attempt = self._attempt
        if attempt is None or attempt.answered or secured != attempt.secured:
            return
        attempt.answered = True
        attempt.changed.set()
        if refused or address >= FIRST_BROADCAST:
            attempt.end(Status.JOIN_FAILED)
            return
        node.network = dataclasses.replace(node.network, address=address, parent_long=parent)
        if secured:
            attempt.end(Status.NETWORK_UP)

    def receive_key(self, octets: bytes) -> None:
        """An APS frame without NWK security, which can only be our Transport Key."""
        node = self._node
        attempt = self._attempt
        frame = ApsFrame.decode(octets)
        if attempt is None or not attempt.answered or attempt.outcome:
            return
        if frame.kind != ApsKind.COMMAND:
            return
        if not frame.secured:
            if self.requires_encrypted_key or attempt.rejoining:
                attempt.end(Status.KEY_IN_THE_CLEAR)
            else:
                self._take_key(attempt, frame.payload, None)
        elif node.membership.link_key is None:
            attempt.end(Status.LINK_KEY_REQUIRED)
        else:
            header = octets[: len(octets) - len(frame.payload)]
            self._open_key(attempt, header, Envelope.decode(frame.payload))

    def _open_key(self, attempt: _Attempt, header: bytes, envelope: Envelope) -> None:
        node = self._node
        sender = envelope.sender
        own = node.keys.link_key(node.membership.trust_center)
        if own is None or sender is None or envelope.key_id != KeyId.KEY_TRANSPORT:
            return
        if (plaintext := envelope.open(own.key, sender, header)) is not None:
            if node.keys.incoming_aps.admit(sender, envelope.counter):
                self._take_key(attempt, plaintext, None)
        elif attempt.rejoining and node.quirks.tries_hashed_key:
            # A replacement Trust Center has only the hash (SE 1.2a 5.4.2.2.3.6).
            hashed = mmo_hash(own.key)
            if (plaintext := envelope.open(hashed, sender, header)) is not None:
                self._take_key(attempt, plaintext, hashed)

    def _take_key(self, attempt: _Attempt, command: bytes, hashed: bytes | None) -> None:
        node = self._node
        membership = self._node.membership
        reader = Reader(command)
        if reader.take(2) != bytes([ApsCommand.TRANSPORT_KEY, KeyType.NETWORK]):
            return
        key = NetworkKey(reader.take(16), reader.uint())
        addressee = reader.take(8)
        trust_center = reader.take(8)
        if addressee != node.long:
            return
        replaced = attempt.rejoining and membership.trust_center not in (NOBODY, trust_center)
        if key != membership.network_key:
            membership.network_key = key
            membership.other_network_key = None
        membership.trust_center = trust_center
        if hashed is not None:
            stays = node.settings.authorizes_given_keys and node.quirks.hashed_key_stays_authorized
            node.keys.adopt_trust_center_key(hashed, authorized=stays)
        if replaced:
            attempt.end(Status.SWAPPED_NEW_ADDRESS)
        else:
            attempt.end(Status.SWAPPED_SAME_ADDRESS if hashed else Status.NETWORK_UP)

    async def _join(self, wanted: Network, rejoining: bool, secured: bool) -> None:
        node = self._node
        outcome = await self._search(wanted, [wanted.channel], rejoining, secured)
        if outcome not in _SUCCESSES:
            node.state = State.DOWN
            node.network = Network()
            node.application.stack_status(outcome)
            return
        if self.requests_link_key:
            node.state = State.UP
            node.zdo.announce()
            node.key_client.request(node.membership.trust_center, quietly=True)
            if not await self._link_key_arrives():
                node.forget_network(Status.NO_LINK_KEY)
                return
        node.come_up()
        node.zdo.announce()

    async def _link_key_arrives(self) -> bool:
        node = self._node
        for _ in range(round(KEY_WAIT_SECONDS / _POLL_SECONDS)):
            await asyncio.sleep(_POLL_SECONDS)
            if not node.key_client.is_waiting:
                return True
            if node.network.role is Role.SLEEPY:
                node.poller.request_data()
        return False

    async def _rejoin(self, channels: Sequence[int], secured: bool, role: Role | None) -> None:
        node = self._node
        before = self._node.network
        wanted = dataclasses.replace(before, role=role or before.role)
        if not node.settings.keeps_address_on_rejoin:
            wanted = dataclasses.replace(wanted, address=Network.address)
        outcome = await self._search(wanted, channels, True, secured)
        if outcome in _SUCCESSES:
            node.come_up(outcome)
            node.zdo.announce()
            return
        node.state = State.NO_PARENT
        node.network = before
        unanswered = outcome in (Status.NO_BEACONS, Status.JOIN_FAILED)
        node.application.stack_status(Status.MOVE_FAILED if unanswered else outcome)
        if node.is_router and node.quirks.router_resumes_after_failed_rejoin:
            node.come_up()

    async def _search(
        self, wanted: Network, channels: Sequence[int], rejoining: bool, secured: bool
    ) -> Status:
        node = self._node
        beacons: list[Beacon] = []
        await node.mac.scan(channels, _SCAN_DURATION, beacons.append)
        outcome = Status.JOIN_FAILED if beacons else Status.NO_BEACONS
        parents = [each for each in beacons if self._suits(each, wanted, rejoining)]
        parents.sort(key=lambda each: (-each.quality, each.depth))
        for parent in parents[: _PARENTS_TRIED if rejoining else 1]:
            node.network = dataclasses.replace(
                wanted,
                channel=parent.channel,
                pan=parent.pan,
                extended_pan=parent.extended_pan,
                update_id=parent.update_id,
                parent=parent.sender,
                depth=min(parent.depth + 1, _MAX_DEPTH),
            )
            if (outcome := await self._try(_Attempt(rejoining, secured))) in _SUCCESSES:
                break
        return outcome

    def _suits(self, beacon: Beacon, wanted: Network, rejoining: bool) -> bool:
        if wanted.extended_pan == NOBODY:
            ours = beacon.pan == wanted.pan
        else:
            ours = beacon.extended_pan == wanted.extended_pan
        # A former child may have its place still.
        room = wanted.role is Role.ROUTER or beacon.room_for_children or rejoining
        welcome = room and (rejoining or beacon.permits_joining)
        return ours and welcome and self._node.fits_profile(beacon.stack_profile)

    async def _try(self, attempt: _Attempt) -> Status:
        node = self._node
        parent = self._node.network.parent
        self._attempt = attempt
        try:
            if attempt.rejoining:
                if node.network.address >= FIRST_BROADCAST:
                    node.retune(address=node.addresses.unused_address())
                request = bytes([NwkCommand.REJOIN_REQUEST, node.capability])
                node.nwk.send_to_neighbour(parent, request, secured=attempt.secured)
            else:
                request = bytes([MacCommand.ASSOCIATION_REQUEST, node.capability])
                node.mac.send(
                    MacKind.COMMAND, parent, request, long_source=True, source_pan=ANY_PAN
                )
            await self._wait(attempt, lambda: attempt.answered, _RESPONSE_SECONDS)
            if not attempt.answered:
                return Status.JOIN_FAILED
            await self._wait(attempt, lambda: attempt.outcome is not None, KEY_WAIT_SECONDS)
            return attempt.outcome or Status.NO_NETWORK_KEY
        finally:
            self._attempt = None

    async def _wait(self, attempt: _Attempt, is_over: Callable[[], bool], seconds: float) -> None:
        """An association response must be polled for, and so must all that a sleeper gets."""
        node = self._node
        for _ in range(round(seconds / _POLL_SECONDS)):
            if is_over():
                return
            attempt.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS + node.air.backlog()):
                    await attempt.changed.wait()
            no_address = node.network.address >= FIRST_BROADCAST
            if not is_over() and (no_address or node.network.role is Role.SLEEPY):
                node.poller.request_data()
