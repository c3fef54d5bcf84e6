"""Carries a change of supply to the joined meter that has the contactor, and acknowledges it."""

import asyncio
import logging
from functools import partial
from typing import TYPE_CHECKING

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.supply import ARMED, ON, Order, SupplyState
from sedaemon.clusters.price.book import Book
from sedaemon.clusters.work import Work
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Origin, Peer
from sedaemon.radio.protocol import DeliveryError, RadioError
from sedaemon.store import next_id
from sedaemon.tasks import backoff, wait_for_event
from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

if TYPE_CHECKING:
    from sedaemon.clusters.metering.server import MeteringServer

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 5, 300
_TAKEN = (Status.SUCCESS, Status.NOTIFICATION_PENDING)
_WORTH_RETRYING = (Status.FAILURE, Status.INSUFFICIENT_SPACE)


class Relay:
    def __init__(self, server: "MeteringServer") -> None:
        self._server = server
        self._node = server.node
        self.wake = asyncio.Event()

    async def run(self) -> None:
        server = self._server
        delays = backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
        while True:
            state, seconds = await server.transaction(server.supply.state), None
            try:
                if server.settings.source and state.changes != state.relayed:
                    await self._tell_meter(state)
                    continue
                if state.unacknowledged:
                    await self._acknowledge(state.unacknowledged, state)
                delays = backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
            except RadioError as error:
                log.debug("A change of supply will be sent again. %s", error)
                seconds = next(delays)
            await wait_for_event(self.wake, seconds)

    def meter(self, work: Work) -> Peer | None:
        """The source, once it has been heard."""
        meter, source = self._server.meter(work), self._server.settings.source
        if source is None or meter.eui64 != source or not meter.endpoint:
            return None
        return Peer(source, meter.endpoint)

    def withdraw_cut(self, work: Work, cause: str) -> None:
        """After a hold that a sleeping meter has not heard of. Arming would cut its supply."""
        supply, peer = self._server.supply, self.meter(work)
        is_on = self._server.meter(work).condition.get("supply_status") == ON
        if not (peer and is_on and supply.status(work) is ARMED):
            return
        if self._node.one(MeteringClient).withdraw_order(work, peer):
            supply.change_locally(work, ON, cause)
            supply.settle(work, relayed=supply.state(work).changes)

    async def _tell_meter(self, state: SupplyState) -> None:
        server, node = self._server, self._node
        peer, event_id = await server.transaction(
            lambda work: (self.meter(work), next_id(work.db, work.now))
        )
        provider = await Book.use(node, server.commodity, lambda book: book.provider(book.now))
        if peer is None:
            raise DeliveryError(f"The {server.commodity} meter has not been heard yet.")
        command = wire.ChangeSupply(
            *(provider, event_id, node.clock.zigbee_now(), NOW, state.status),
            supply_control_bits=wire.SupplyControl(0),
        )
        answer = await node.one(MeteringClient).order(peer, command)
        if answer in _WORTH_RETRYING:
            raise DeliveryError(f"The {server.commodity} meter could not take the order.")

        def settle(work: Work) -> None:
            server.supply.settle(work, relayed=state.changes, relayed_at=work.now)
            if isinstance(answer, Status) and answer not in _TAKEN:
                server.supply.settle(work, unacknowledged=None)
                meter = server.meters.label(server.meter(work))
                text = f"{meter} refused to change the supply: {answer.name}."
                work.emit("supply.refused", text, logging.WARNING, commodity=server.commodity)

        await server.transaction(settle)

    async def _acknowledge(self, order: Order, state: SupplyState) -> None:
        if order.asker and self._node.directory.get(eui64 := Eui64(order.asker[0])):
            origin = Origin(Peer(eui64, order.asker[1]), order.asker[2], encrypted=True)
            await self._server.reply(origin, order.response(state.status))
        await self._server.transaction(partial(self._forget, order))

    def _forget(self, order: Order, work: Work) -> None:
        if self._server.supply.state(work).unacknowledged == order:
            self._server.supply.settle(work, unacknowledged=None)
