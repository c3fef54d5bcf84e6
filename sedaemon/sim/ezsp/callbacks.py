"""Turns the events of the virtual stack into EZSP callbacks."""

from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import OLD
from sedaemon.sim.ezsp.configuration import source_route_overhead
from sedaemon.sim.ezsp.messaging import encode_aps_frame
from sedaemon.sim.ezsp.networking import child_role, signal_dbm
from sedaemon.sim.ezsp.raw import filter_for
from sedaemon.sim.stack.flash import Child
from sedaemon.sim.stack.frames import NOBODY, ApsKind, MacFrame
from sedaemon.sim.stack.interface import Arrival, Decision, KeyEvent, Message, Status

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

_UNICAST, _REPLY, _MULTICAST, _BROADCAST = 0, 1, 2, 4
_NO_INDEX = 0xFF
_UNKNOWN_NODE = 0xFFFF
_APPLICATION_FILTER = 0x10
# From this version on, a filter is named by its value instead of its index.
_FILTER_VALUES = 18
_DECISIONS = {
    Decision.ENCRYPT_KEY: 0,
    Decision.KEY_IN_THE_CLEAR: 1,
    Decision.DENY: 2,
    Decision.NO_ACTION: 3,
}
_KEY_EVENTS = {
    KeyEvent.PARTNER_KEY_RECEIVED: 0x01,
    KeyEvent.TRUST_CENTER_KEY_RECEIVED: 0x03,
    KeyEvent.TIMED_OUT: 0x04,
    KeyEvent.TABLE_FULL: 0x05,
    KeyEvent.TRUST_CENTER_KEY_SENT: 0x06,
    KeyEvent.PARTNER_KEY_SENT: 0x07,
    KeyEvent.PARTNER_KEY_NOT_SENT: 0x0F,
    KeyEvent.REQUEST_REJECTED: 0x11,
}


class Callbacks:
    """The stack's `Application` on an EZSP stick, which passes each event to the host."""

    def __init__(self, ncp: "Ncp") -> None:
        self._ncp = ncp

    def stack_status(self, status: Status) -> None:
        self._ncp.callback(0x19, "status", status=status)

    def message_received(self, message: Message) -> None:
        ncp = self._ncp
        node = self._ncp.node
        peer = message.peer
        kind = self._kind(message)
        frame = encode_aps_frame(message)
        slots = (slot for slot, entry in node.addresses.table.items() if entry.address == peer)
        indexes = _NO_INDEX, next(slots, _NO_INDEX)
        # A loopback was never on the air, so it has neither a signal strength nor a route.
        looped_back = peer == node.network.address
        signal = message.quality, 0 if looped_back else signal_dbm(message.quality)
        tail = message.frame.payload, b"" if looped_back else self._overhead(peer)
        # The sender's long address is given only if the frame carried it.
        if ncp.version in OLD:
            if message.source_long:
                ncp.callback(0x62, "b8", message.source_long)
            ncp.callback(
                0x45, "u8 b11 u8 s8 u16 u8 u8 lv rest", kind, frame, *signal, peer, *indexes, *tail
            )
        else:
            info = peer, message.source_long or NOBODY, *indexes, *signal, self._microseconds()
            ncp.callback(0x45, "u8 b11 u16 b8 u8 u8 u8 s8 u32 lv rest", kind, frame, *info, *tail)

    def inter_pan_received(self, frame: MacFrame, quality: int) -> None:
        ncp = self._ncp
        filters = self._ncp.configuration.mac_filters
        if (value := filter_for(frame, ncp.node.network.pan)) not in filters:
            return
        by_value = ncp.version >= _FILTER_VALUES
        match = value if by_value else filters.index(value), _APPLICATION_FILTER
        signal = (quality, signal_dbm(quality))
        octets = frame.encode()[:-2]
        if ncp.version in OLD:
            ncp.callback(0x46, "u8 u8 u8 s8 lv", *match, *signal, octets)
        else:
            layout = f"{'u16' if by_value else 'u8'} u8 u16 b8 u8 u8 u8 s8 u32 lv"
            info = _UNKNOWN_NODE, NOBODY, _NO_INDEX, _NO_INDEX, *signal, self._microseconds()
            ncp.callback(0x46, layout, *match, *info, octets)

    def device_updated(
        self, long: bytes, address: int, parent: int, arrival: Arrival, decision: Decision
    ) -> None:
        fields = address, long, arrival, _DECISIONS[decision], parent
        self._ncp.callback(0x24, "u16 b8 u8 u8 u16", *fields)

    def child_changed(self, index: int, child: Child, *, present: bool) -> None:
        fields = index, present, child.address, child.long, child_role(child)
        self._ncp.callback(0x23, "u8 u8 u16 b8 u8", *fields)

    def key_event(self, partner: bytes, event: KeyEvent) -> None:
        self._ncp.callback(0x9B, "b8 u8", partner, _KEY_EVENTS[event])

    def network_key_switched(self, sequence: int) -> None:
        self._ncp.callback(0x6E, "u8", sequence)

    def poll_finished(self, status: Status) -> None:
        self._ncp.callback(0x43, "status", status=status)

    def network_status(self, code: int, about: int) -> None:
        self._ncp.callback(0xC4, "u8 u16", code, about)

    def _kind(self, message: Message) -> int:
        frame = message.frame
        if frame.group is None and not frame.broadcast:
            return _REPLY if frame.kind == ApsKind.ACK else _UNICAST
        looped_back = message.peer == self._ncp.node.network.address
        return (_BROADCAST if frame.broadcast else _MULTICAST) + looped_back

    def _microseconds(self) -> int:
        return round(self._ncp.node.timers.now() * 1e6) % (1 << 32)

    def _overhead(self, peer: int) -> bytes:
        node = self._ncp.node
        if not node.quirks.incoming_message_extra_byte:
            return b""
        return bytes([source_route_overhead(node, peer)])
