"""Finds the supersessions of load control events that a device has missed (SE 1.2a E.2).

Rules 5 and 8 let a newer event take some device classes from an older one. A device that was away
while a newer event came and went never hears of that event. If the older one still runs for other
classes or groups, the device would go on obeying it. No command ends an event for only some
classes, so each such device must be told separately. This module reads the device's classes and
group over the air, and returns the classes that each event has lost. The server tells the device.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sedaemon.clusters.drlc import enrollment, server_events
from sedaemon.clusters.drlc.server_events import Event
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Server
from sedaemon.network.device import Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.zcl import drlc as wire

_ALL_CLASSES = 0xFFFF


@dataclass(frozen=True)
class Missed:
    """The classes that an event has lost to newer ones, which a device may not have heard of."""

    # The classes that every device has lost.
    by_all: int = 0
    # Those of this device's classes that it has lost, also by events for its group alone.
    by_device: int = 0
    # Whether that leaves the device none.
    is_total: bool = False

    @property
    def classes(self) -> int:
        return self.by_all | self.by_device


class MissedSupersessions:
    """Works out what each device has missed, asking it for its classes and its group.

    An answer is remembered for as long as the same supersessions matter.
    """

    def __init__(self, server: Server) -> None:
        self._server = server
        self._asked: dict[Peer, tuple[object, int, int | None]] = {}

    def concern(self, eui64: Eui64) -> bool:
        return any(peer.eui64 == eui64 for peer in self._asked)

    async def of(self, peer: Peer, events: Sequence[Event], now: int) -> dict[int, Missed]:
        """Return it by id, for those unended events that have lost something. Raises RadioError."""
        unended = {
            event.id: event
            for event in events
            if server_events.last_effect(event) > now and not event.value.cancellation
        }
        supersessions = server_events.past_supersessions(events, now) if unended else {}
        taken = {n: by_group for n, by_group in supersessions.items() if n in unended}
        if not taken:
            self._asked.pop(peer, None)
            return {}
        if peer not in self._asked or self._asked[peer][0] != taken:
            self._asked[peer] = (taken, *await self._ask(peer))
        _, own_classes, own_group = self._asked[peer]
        missed = {}
        for event_id, by_group in taken.items():
            held = unended[event_id].value.order.device_class & own_classes
            lost = 0
            for group, classes in by_group.items():
                if group == own_group or wire.ALL_GROUPS in (group, own_group):
                    lost |= classes & held
            is_total = bool(lost) and lost == held
            missed[event_id] = Missed(by_group.get(wire.ALL_GROUPS, 0), lost, is_total)
        return missed

    async def _ask(self, peer: Peer) -> tuple[int, int | None]:
        """Return its classes and its group. One that does not tell may be of any class."""
        names = ["device_class_value", "utility_enrollment_group"]
        try:
            values = enrollment.with_all_ones(await self._server.read(peer, names))
        except NoReplyError:
            values = {}
        classes = values.get("device_class_value", _ALL_CLASSES)
        return classes, values.get("utility_enrollment_group")
