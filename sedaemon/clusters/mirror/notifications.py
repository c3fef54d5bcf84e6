"""Works out the flags by which a mirror tells its meter what waits (SE 1.2a D.3.4.4.3).

That writes to the store: it notes which publications are offered and which the meter has fetched,
and has a cut of the supply decided again. Critical peak events are sent when the meter asks.
"""

import contextlib
from collections.abc import Awaitable, Callable

from sedaemon.clusters.mirror.backfill import Backfill
from sedaemon.clusters.mirror.command_buffer import CHANGE_SUPPLY, CommandBuffer
from sedaemon.clusters.mirror.delivery import CommandDelivery
from sedaemon.clusters.mirror.pending_publications import (
    CRITICAL_PEAK,
    EsiServers,
    cleared_by,
    kind_of,
    pending_publications,
    send_critical_peaks,
)
from sedaemon.clusters.mirror.schemes import FUNCTIONAL, Kind
from sedaemon.clusters.mirror.stored_mirror import MirrorState, StoredMirror
from sedaemon.radio.protocol import RadioError
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.metering import FunctionalNotificationFlags as Functional

_FROM_THE_HAN = Functional.STAY_AWAKE_REQUEST_HAN
_FROM_THE_ESI = Functional.STAY_AWAKE_REQUEST_WAN


class Notifications:
    """Works out one mirror's flags, and notes which publications its meter has fetched."""

    def __init__(
        self,
        mirror: StoredMirror,
        servers: EsiServers,
        delivery: CommandDelivery,
        backfill: Backfill,
    ) -> None:
        self._mirror = mirror
        self._node = mirror.node
        self._servers = servers
        self._delivery = delivery
        self._backfill = backfill
        # For each server of the ESI that pushes to the meter: what it still has to deliver.
        self.senders: list[Callable[[], Awaitable[list[Kind]]]] = []
        # The sequence number of the meter's last request for each kind of publication.
        self._asked_as: dict[Kind, int] = {}

    async def flags(self) -> dict[int, int]:
        """Return the flags by attribute id.

        They follow from what waits, so none clears before all is fetched.
        """
        waiting = await self._mirror.with_buffer(CommandBuffer.waiting)
        scheme = self._mirror.scheme
        words = dict.fromkeys(range(8), 0)
        values = self._mirror.values.get(wire.CLUSTER.id, {})
        if not (scheme.attributes and (owner := self._mirror.owner)):
            return words
        pending = await pending_publications(
            self._node, self._servers, owner.eui64, values.get("metering_device_type")
        )
        for kind in await self._mirror.change(lambda _, state: state.offer(pending.kinds)):
            if kind in pending.pushed:
                words[FUNCTIONAL] |= int(_FROM_THE_ESI)
            if flag := scheme.flags.get(kind):
                words[flag.attribute] |= flag.mask
        for buffered in waiting:
            stay = _FROM_THE_HAN if buffered.origin else _FROM_THE_ESI
            attribute, mask = scheme.flags.get(buffered.kind, (FUNCTIONAL, int(stay)))
            words[attribute] |= mask
        for forwarder in self._delivery.forwarders():
            await self._node.store.transaction(forwarder.review)
        if await self._delivery.due_forwarder():
            attribute, mask = scheme.flags.get(CHANGE_SUPPLY, (FUNCTIONAL, int(_FROM_THE_ESI)))
            words[attribute] |= mask
        for sender in self.senders:
            for kind in await sender():
                words[FUNCTIONAL] |= int(_FROM_THE_ESI)
                if flag := scheme.flags.get(kind):
                    words[flag.attribute] |= flag.mask
        if self._backfill.is_running:
            words[FUNCTIONAL] |= int(_FROM_THE_ESI)
        if "unit_of_measure" not in values:
            words[FUNCTIONAL] |= int(Functional.PUSH_STATIC_METERING)
        return words

    def asked(self, request: Command, sequence: int) -> None:
        """Note the publications that a request of the meter to a server of the ESI fetches."""
        kinds, count = cleared_by(request)
        self._asked_as |= dict.fromkeys(kinds, sequence)
        if self._mirror.state and (keys := self._mirror.state.unfetched(kinds)[:count]):
            self._node.tasks.spawn(self._note_fetched(keys))

    def missed(self, kind: Kind, sequence: int) -> None:
        """Flag a publication again if it was a reply that has not reached the meter.

        Any other command is sent again by its server.
        """

        def note(_: Transaction, state: MirrorState) -> None:
            state.fetched = [key for key in state.fetched if state.news.get(key) != kind]

        if self._mirror.state and self._asked_as.get(kind) == sequence:
            self._node.tasks.spawn(self._mirror.change(note))

    async def send_critical_peaks(self) -> bool:
        """Send the critical peaks that the meter lacks. Return False if it has them all."""
        keys = self._mirror.state.unfetched({kind_of(CRITICAL_PEAK)}) if self._mirror.state else []
        if keys and (owner := self._mirror.owner):
            device_type = self._mirror.values[wire.CLUSTER.id]["metering_device_type"]
            with contextlib.suppress(RadioError):
                await send_critical_peaks(
                    self._node, self._servers, owner.eui64, device_type, set(keys)
                )
                await self._note_fetched(keys)
        return bool(keys)

    async def _note_fetched(self, keys: list[str]) -> None:
        def note(_: Transaction, state: MirrorState) -> None:
            state.fetched = sorted({*state.fetched, *keys})

        await self._mirror.change(note)
