"""Carries a change of supply to the joined meter that has the contactor, and acknowledges it.

No frame is kept for a meter that is away or asleep. When the meter can be reached, whoever holds
the supply off decides again, and the meter is sent the status that is right at that moment.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.supply import SupplyChange, SupplyState
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ClusterSide
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.radio.protocol import DeliveryError, RadioError
from sedaemon.store import Transaction
from sedaemon.tasks import Backoff, run_repeatedly
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

if TYPE_CHECKING:
    from sedaemon.clusters.metering.server import MeteringServer

RETRY_SECONDS = 5, 300
_TAKEN = (Status.SUCCESS, Status.NOTIFICATION_PENDING)
_WORTH_RETRYING = (Status.FAILURE, Status.INSUFFICIENT_SPACE)


class ChangeSupplyForwarder:
    def __init__(self, server: "MeteringServer") -> None:
        self._server = server
        self._node = server.node
        self.wake = asyncio.Event()
        # Each brings its hold up to date, in the transaction that decides what to send.
        self.reviewers: list[Callable[[Transaction], object]] = []
        # The client on the meter's mirror, from when the meter has asked for its order there.
        self._mirror: ClusterSide | None = None

    async def run(self) -> None:
        await run_repeatedly(self._step, self.wake, Backoff(*RETRY_SECONDS), RadioError)

    async def _step(self) -> float | None:
        server = self._server
        state = await server.transaction(server.supply.state)
        mirror = self._mirror
        self._mirror = None
        if server.settings.source and state.needs_relaying:
            if await self._reach_meter(state, mirror):
                return 0
        elif state.unacknowledged:
            await self._acknowledge(state.unacknowledged, state)
        return None

    def meter(self, transaction: Transaction) -> Peer | None:
        """The source, once it has been heard."""
        meter = self._server.meter(transaction)
        source = self._server.settings.source
        if source is None or meter.eui64 != source or not meter.endpoint:
            return None
        return Peer(source, meter.endpoint)

    async def has_order_for(self, meter: Peer) -> bool:
        def look(transaction: Transaction) -> bool:
            return (
                self.meter(transaction) == meter
                and self._server.supply.state(transaction).needs_relaying
            )

        return await self._server.transaction(look)

    def review(self, transaction: Transaction) -> None:
        """Transaction out what the supply should be at this moment."""
        self._server.supply.catch_up(transaction)
        for reviewer in self.reviewers:
            reviewer(transaction)

    def deliver_through(self, mirror: ClusterSide) -> None:
        """Tell the meter at once, from its mirror's endpoint, because it is awake (D.3.4.4.3)."""
        self._mirror = mirror
        self.wake.set()

    async def _reach_meter(self, state: SupplyState, mirror: ClusterSide | None) -> bool:
        """Bring the meter in line with the supply. Return False if it has to wake first."""
        server = self._server
        direct = self._node.one(MeteringClient)
        meter = await server.transaction(self.meter)
        if meter is None:
            raise DeliveryError(f"The {server.commodity} meter has not been heard yet.")
        if mirror is None and direct.wakes_for_commands(meter):
            return False
        client = mirror or direct
        # A meter that has asked its mirror is there, and may go back to sleep without a reply.
        # Any other must answer, because a radio may acknowledge frames while its host is down.
        silence = (NoReplyError,) if mirror else ()
        reported = None
        # Asking also shows that the meter is there, so no cut is in doubt while it is away.
        if state.cut == "unconfirmed" or (state.cut and mirror is None):
            with contextlib.suppress(*silence):
                reported = (await client.read(meter, ["supply_status"])).get("supply_status")
        if order := await server.transaction(partial(self._decide, state, reported)):
            sent, command = order
            answer: Command | Status = Status.SUCCESS
            with contextlib.suppress(*silence):
                answer = await client.request(meter, command)
            if answer in _WORTH_RETRYING:
                raise DeliveryError(f"The {server.commodity} meter could not take the order.")
            await server.transaction(partial(self._note_answer, sent, answer))
        return True

    def _decide(
        self, asked: SupplyState, reported: int | None, transaction: Transaction
    ) -> tuple[SupplyState, wire.ChangeSupply] | None:
        """Return what to send, if anything. `reported` is the answer about the cut in `asked`."""
        server = self._server
        if asked.cut:
            server.supply.resolve_cut(transaction, reported)
        self.review(transaction)
        state = server.supply.note_sending(transaction)
        if not (state.has_unrelayed_order or (state.holds and state.cut)):
            return None
        command = wire.ChangeSupply(
            provider_id=ServerPrices(
                self._node, server.commodity, transaction, transaction.now
            ).provider(transaction.now),
            issuer_event_id=transaction.next_id(transaction.now),
            request_date_time=max(transaction.now, 0),
            implementation_date_time=NOW,
            proposed_supply_status=state.status,
            supply_control_bits=wire.SupplyControl(0),
        )
        return state, command

    def _note_answer(
        self, sent: SupplyState, answer: Command | Status, transaction: Transaction
    ) -> None:
        server = self._server
        server.supply.note_sent(transaction, sent)
        if isinstance(answer, Status) and answer not in _TAKEN:
            server.supply.settle(transaction, unacknowledged=None)
            meter = server.meters.label(server.meter(transaction))
            text = f"{meter} refused to change the supply: {answer.name}."
            transaction.emit("supply.refused", text, logging.WARNING, commodity=server.commodity)

    async def _acknowledge(self, order: SupplyChange, state: SupplyState) -> None:
        if order.asker and self._node.directory.get(eui64 := Eui64(order.asker[0])):
            origin = Origin(Peer(eui64, order.asker[1]), order.asker[2], encrypted=True)
            await self._server.reply(origin, order.response(state.status))
        await self._server.transaction(partial(self._forget, order))

    def _forget(self, order: SupplyChange, transaction: Transaction) -> None:
        if self._server.supply.state(transaction).unacknowledged == order:
            self._server.supply.settle(transaction, unacknowledged=None)
