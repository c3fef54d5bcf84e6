"""Takes a virtual XBee's incoming messages, and reassembles and acknowledges their fragments.

Key establishment goes to the module's own cluster, and another module's network reset makes this
one leave. The rest goes to the host, on a concentrator with route records.
"""

import contextlib
import dataclasses
from typing import TYPE_CHECKING

from sedaemon.sim.stack.frames import ANYBODY, ApsKind
from sedaemon.sim.stack.interface import Message, RefusedError
from sedaemon.sim.xbee import frames
from sedaemon.sim.xbee.association import is_network_reset

if TYPE_CHECKING:
    from sedaemon.sim.xbee.module import Module

_UNFINISHED_SECONDS = 30


@dataclasses.dataclass
class _Blocks:
    # A plain block must not become part of an encrypted message.
    identity: tuple[int, int, bool]
    count: int
    expires: float
    parts: list[bytes] = dataclasses.field(default_factory=list)


class Receiver:
    """Reassembles incoming messages, and passes them to the module or to the host."""

    def __init__(self, module: "Module") -> None:
        self._module = module
        self._node = module.node
        self._blocks: dict[int, _Blocks] = {}

    def receive(self, message: Message) -> None:
        module = self._module
        node = self._node
        frame = message.frame
        is_own_broadcast = frame.broadcast and message.peer == node.network.address
        if frame.kind != ApsKind.DATA or is_own_broadcast:
            return
        if frame.block is not None:
            if (whole := self._reassemble(message)) is None:
                return
            frame.payload = whole
        module.address_book.hear(message)
        if is_network_reset(frame):
            module.association.leave()
            return
        self._record_route(message)
        if not module.key_establishment.takes(message) or node.quirks.xbee_passes_cbke_frames:
            self._pass_on(message)

    def _reassemble(self, message: Message) -> bytes | None:
        """A finished message is remembered too, so that a repeat of its end is acknowledged."""
        node = self._node
        frame = message.frame
        now = self._node.timers.now()
        self._blocks = {peer: each for peer, each in self._blocks.items() if now < each.expires}
        identity = (frame.counter, frame.cluster, frame.secured)
        index = frame.block or 0
        blocks = self._blocks.get(message.peer)
        if blocks is None or blocks.identity != identity:
            if index or not frame.block_count:
                return None
            blocks = self._blocks[message.peer] = _Blocks(identity, frame.block_count, now)
        is_new = index == len(blocks.parts) < blocks.count
        size = sum(map(len, blocks.parts)) + len(frame.payload)
        if is_new and size <= node.settings.max_incoming_transfer:
            blocks.parts.append(frame.payload)
        elif index >= len(blocks.parts):
            return None
        blocks.expires = now + _UNFINISHED_SECONDS
        with contextlib.suppress(RefusedError):
            node.aps.acknowledge(message)
        return b"".join(blocks.parts) if is_new and len(blocks.parts) == blocks.count else None

    def _record_route(self, message: Message) -> None:
        """A route record comes before each unicast to a concentrator, but not from its children."""
        node = self._node
        peer = message.peer
        if not self._module.is_concentrator or message.frame.broadcast:
            return
        near = [node.network.address, *(child.address for child in node.parent.children)]
        if peer not in near and (relays := node.addresses.relays_to(peer)) is not None:
            long = node.addresses.long_of(peer) or ANYBODY
            self._module.send_to_host(frames.route_record(long, peer, relays))

    def _pass_on(self, message: Message) -> None:
        node = self._node
        frame = message.frame
        forgetful = self._module.faults.unknown_senders
        long = message.source_long or node.addresses.long_of(message.peer)
        if long is None or (forgetful and node.random.random() < forgetful):
            long = ANYBODY
        options = frames.ACKNOWLEDGED * frame.wants_ack | frames.BROADCAST * frame.broadcast
        options |= frames.ENCRYPTED * frame.secured
        if node.quirks.xbee_flags_end_devices and node.addresses.is_end_device(message.peer):
            options |= frames.FROM_END_DEVICE
        self._module.send_to_host(frames.received(long, message.peer, frame, options))
